//! Fills in the templates of the pages.

use minijinja::{Environment, Value};

use super::error::RenderError;
use crate::figure;

/// Renders a `title`, a list of `plans`, and perhaps an `experiment` before them.
pub(super) fn page(content: Value) -> Result<String, RenderError> {
    render("page.html", content)
}

pub(super) fn render(template: &str, content: Value) -> Result<String, RenderError> {
    let mut environment = Environment::new();
    environment.add_filter("figure", figure);
    // Names that end in `.html` turn escaping on. The style and the script hold no expression.
    let templates = [
        ("page.html", include_str!("page.html")),
        ("plan.html", include_str!("plan.html")),
        ("map.html", include_str!("map.html")),
        ("models.html", include_str!("models.html")),
        ("table.html", include_str!("table.html")),
        ("live.js", include_str!("live.js")),
        ("report.css", include_str!("report.css")),
        ("report.js", include_str!("report.js")),
    ];
    for (name, source) in templates {
        environment
            .add_template(name, source)
            .map_err(RenderError::new)?;
    }
    environment
        .get_template(template)
        .and_then(|page| page.render(content))
        .map_err(RenderError::new)
}
