//! The columns that say which rows are wanted, and what each row is of.

use super::RowReader;
use super::columns::Header;
use super::record::{Column, Record};
use crate::InputError;
use crate::schema::{Row, place_among};
use crate::selection::names_device;
use crate::text::quoted;

/// Their places under the present header.
#[derive(Default)]
pub(super) struct Selectors {
    /// In the order of the schema's `where`.
    conditions: Vec<Column>,
    /// That which names each row's quantity, under a `pivot`.
    pub quantity: Option<Column>,
    device: Option<(String, Column)>,
}

impl RowReader {
    pub(super) fn find_selectors(&self) -> Result<Selectors, InputError> {
        let none = Record::new(1, String::new());
        let record = self.layout.header.as_ref().unwrap_or(&none);
        let header = Header::new(record);
        let find = |name: &String, key: &str| {
            let missing = || format!("there is no column {} for `{key}`", quoted(name));
            let found = header
                .find(name)
                .and_then(|column| column.ok_or_else(missing));
            found.map_err(|cause| self.records.error(record.line, cause))
        };
        let mut selectors = Selectors {
            conditions: self
                .schema
                .r#where
                .keys()
                .map(|name| find(name, "where"))
                .collect::<Result<_, _>>()?,
            quantity: self
                .schema
                .pivot
                .as_ref()
                .map(|pivot| find(&pivot.name, "pivot"))
                .transpose()?,
            device: None,
        };
        let used = Vec::from_iter(
            self.layout
                .columns()
                .chain(self.layout.tag)
                .chain(selectors.quantity),
        );
        let device = record
            .columns()
            .find(|column| names_device(record.cell(*column)) && !used.contains(column));
        selectors.device = device.map(|column| (record.text_of(column), column));
        Ok(selectors)
    }

    /// Notes in `row` whether `record` meets the source's `where`, and which device it is of.
    pub(super) fn select(&self, record: &Record, row: &mut Row) {
        for ((name, condition), &column) in
            self.schema.r#where.iter().zip(&self.selectors.conditions)
        {
            let text = record.text_of(column);
            if !condition.holds_for(&text) {
                return row.unselect(name, Some(&text));
            }
        }
        row.notes.device = self
            .selectors
            .device
            .as_ref()
            .map(|(name, column)| (name.clone(), record.text_of(*column)));
    }

    /// The values of a row that holds one reading, whose quantity is named in the column `quantity`.
    pub(super) fn pivoted(
        &self,
        record: &Record,
        quantity: Column,
        row: &mut Row,
    ) -> Result<Vec<Option<f64>>, InputError> {
        let (mut values, name) = (vec![None; self.names.len()], record.text_of(quantity));
        match place_among(&self.names, &name) {
            Some(place) => {
                values[place] = self.value(record, self.layout.features[0], &self.configs[place])?
            }
            None => row.notes.is_of_other_fields = true,
        }
        row.notes.offered = vec![name];
        Ok(values)
    }
}
