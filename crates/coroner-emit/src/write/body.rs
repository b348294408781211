//! One function's code, with its rows in order.

use super::{Address, Section, Value};
use crate::error::require;
use crate::unit::code::{Extent, Position, Row};
use crate::unit::functions::FunctionData;
use crate::{Result, Unit};

#[derive(Clone, Copy)]
pub(crate) struct Body<'a> {
    pub unit: &'a Unit,
    pub index: u32,
    pub function: &'a FunctionData,
    pub extent: Extent,
    /// Whether the distances between its points are known now.
    pub is_rigid: bool,
}

impl<'a> Body<'a> {
    /// The functions that have code.
    pub fn all(unit: &'a Unit, may_shrink: bool) -> impl Iterator<Item = Self> {
        unit.functions.iter().zip(0..).filter_map(move |(function, index)| {
            let extent = function.extent?;
            Some(Self { unit, index, function, extent, is_rigid: !may_shrink && extent.start.label().is_none() })
        })
    }

    pub fn name(&self) -> &'a str {
        self.unit.names.get(self.function.name)
    }

    pub fn address(&self, position: Position) -> Address<'a> {
        match position.label() {
            Some(label) => Address { symbol: self.unit.symbols.get(self.unit.code.labels[label]), offset: 0 },
            None => Address { symbol: self.unit.symbols.get(self.extent.symbol), offset: position.0 },
        }
    }

    pub fn start(&self) -> Address<'a> {
        self.address(self.extent.start)
    }

    pub fn write_distance(&self, from: Position, to: Position, size: u8, out: &mut Section<'a>) {
        if self.is_rigid {
            out.fixed((to.0 - from.0).into(), size);
        } else {
            out.relocated(Value::Distance(self.address(to), self.address(from)), size);
        }
    }

    #[inline]
    pub fn check(&self, position: Position, what: impl std::fmt::Display) -> Result<()> {
        let Extent { start, end, .. } = self.extent;
        if (start..=end).contains(&position) {
            return Ok(());
        }
        let (name, Address { symbol, offset }) = (self.name(), self.address(position));
        require!(
            position.label().is_some() == start.label().is_some(),
            "function `{name}` mixes labels and offsets, in {what}"
        );
        Err(crate::Error::new(match position.label() {
            Some(_) => {
                format!("{what} is at label `{symbol}`, which was not made between the bounds of function `{name}`")
            }
            None => format!("{what} is at offset {offset}, beyond the {} bytes of function `{name}`", end.0),
        }))
    }

    /// Leaves in `rows` one for each point, the first at the start and one at the end of the prologue.
    pub fn settle_rows(&self, given: &[Row], rows: &mut Vec<Row>) -> Result<()> {
        let Extent { start, end, .. } = self.extent;
        rows.clear();
        rows.push(Row { function: self.index, position: start, scope: self.function.scope, spot: self.function.spot });
        for &row in given {
            self.check(row.position, format_args!("the row of line {}", row.spot.line))?;
            match rows.last_mut() {
                Some(last) if last.position == row.position => *last = row,
                _ if row.position == end => {}
                _ => rows.push(row),
            }
        }
        if let Some(position) = self.function.prologue_end {
            self.check(position, "the end of the prologue")?;
            if let Err(next) = rows.binary_search_by_key(&position, |row| row.position)
                && position < end
            {
                rows.insert(next, Row { position, ..rows[next - 1] });
            }
        }
        Ok(())
    }
}

/// Items grouped by a number, each group in a stable order.
pub(crate) struct Groups<'a, T: Clone> {
    items: std::borrow::Cow<'a, [T]>,
    ends: Vec<u32>,
}

impl<'a, T: Clone> Groups<'a, T> {
    pub fn new<K: Ord>(
        items: impl Into<std::borrow::Cow<'a, [T]>>,
        count: usize,
        key: impl Fn(&T) -> (u32, K),
    ) -> Self {
        let mut items = items.into();
        if !items.is_sorted_by_key(&key) {
            items.to_mut().sort_by_key(&key);
        }
        let mut ends = vec![0; count + 1];
        items.iter().for_each(|item| ends[key(item).0 as usize + 1] += 1);
        (0..count).for_each(|group| ends[group + 1] += ends[group]);
        Self { items, ends }
    }

    #[inline]
    pub fn get(&self, group: u32) -> &[T] {
        &self.items[self.ends[group as usize] as usize..self.ends[group as usize + 1] as usize]
    }
}
