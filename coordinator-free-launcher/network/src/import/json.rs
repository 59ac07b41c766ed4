//! Node-link JSON, as NetworkX, TopoHub and D3 write it.

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::graph::{Attributes, Edge, Flaw, Graph, Node};

pub(super) fn parse(text: &str) -> Result<Graph, Flaw> {
    let root: Value = serde_json::from_str(text).map_err(|error| {
        Flaw(
            Some(error.line()),
            format!("this is not valid JSON: {error}"),
        )
    })?;
    let Some(edges) = ["links", "edges"]
        .iter()
        .filter_map(|key| root[key].as_array())
        .max_by_key(|list| list.len())
    else {
        return Err(Flaw(
            None,
            "this is not node-link JSON: it has no list named \"links\" or \"edges\"".into(),
        ));
    };
    let listed = root["nodes"].as_array();
    let nodes: Vec<_> = listed.into_iter().flatten().enumerate().map(node).collect();
    let ends = edges.iter().enumerate().map(|(index, edge)| {
        let end = |keys: [&str; 2], at: usize| {
            let end = [&edge[keys[0]], &edge[keys[1]], &edge[at]]
                .into_iter()
                .find(|end| !end.is_null());
            end.ok_or_else(|| {
                Flaw(
                    None,
                    format!("link number {} has no {:?}", index + 1, keys[0]),
                )
            })
        };
        Ok([end(["source", "from"], 0)?, end(["target", "to"], 1)?]
            .map(|end| end.get("id").unwrap_or(end)))
    });
    let ends = ends.collect::<Result<Vec<_>, Flaw>>()?;

    // Links name their ends by id. Older writers use the place in the list of nodes, and some the name.
    let ids: HashSet<_> = nodes.iter().map(|node| node.id.as_str()).collect();
    let place = |end: &Value| nodes.get(usize::try_from(end.as_u64()?).ok()?);
    let all = ends.as_flattened();
    let by_place = all.iter().any(|end| !ids.contains(plain(end).as_str()))
        && all.iter().all(|end| place(end).is_some());
    let labels: HashMap<_, _> = nodes
        .iter()
        .filter_map(|node| Some((node.attributes.label()?, node)))
        .collect();
    let resolve = |end: &Value| {
        let id = plain(end);
        let node = if by_place {
            place(end)
        } else {
            labels
                .get(id.as_str())
                .copied()
                .filter(|_| !ids.contains(&*id))
        };
        node.map_or(id, |node| node.id.clone())
    };
    let directed = root["directed"] == true;
    let edges = edges.iter().zip(&ends).map(|(edge, ends)| Edge {
        ends: ends.map(resolve),
        directed,
        speed: attributes(edge).speed(),
    });
    Ok(Graph {
        edges: edges.collect(),
        nodes,
        edges_only: listed.is_none(),
        ..Graph::default()
    })
}

fn node((index, value): (usize, &Value)) -> Node {
    let id = match value {
        Value::Object(fields) => fields.get("id").map_or(index.to_string(), plain),
        other => plain(other),
    };
    let mut attributes = attributes(value);
    if let Some([x, y, ..]) = ["pos", "position"]
        .iter()
        .find_map(|key| value[key].as_array())
        .map(Vec::as_slice)
    {
        attributes.add("x", plain(x));
        attributes.add("y", plain(y));
    }
    Node {
        id,
        attributes,
        line: None,
    }
}

fn attributes(value: &Value) -> Attributes {
    let fields = value
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(_, value)| value.is_string() || value.is_number());
    Attributes(
        fields
            .map(|(key, value)| (key.clone(), plain(value)))
            .collect(),
    )
}

fn plain(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}
