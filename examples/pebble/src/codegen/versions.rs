//! Which of its values a variable holds at each node. Cranelift knows only where the values are.

use cranelift_codegen::ir::{SourceLoc, ValueLabel};

use crate::ir::{Function, NodeId, Op};

pub struct Versions {
    /// For each local, its labels. Labels are numbered in the order of lowering.
    labels: Vec<Vec<u32>>,
    /// The locals that are assigned more than once.
    changing: Vec<usize>,
    /// For each node, how many labels there were when it was lowered.
    counts: Vec<u32>,
    count: u32,
}

impl Versions {
    pub fn new(function: &Function) -> Self {
        let locals = 0..function.locals.len();
        let mut assignments: Vec<_> =
            locals.clone().map(|index| usize::from(index < function.parameter_count)).collect();
        for node in &function.nodes {
            if let Op::Assign(place, _) = node.op
                && let Op::Local(index) = function.nodes[place.0].op
            {
                assignments[index] += 1;
            }
        }
        Self {
            labels: locals.clone().map(|index| vec![index as u32]).collect(),
            changing: locals.filter(|&index| assignments[index] > 1).collect(),
            counts: vec![0; function.nodes.len()],
            count: function.locals.len() as u32,
        }
    }

    pub fn reach(&mut self, node: NodeId) {
        self.counts[node.0] = self.count;
    }

    pub fn assign(&mut self, local: usize) {
        if self.changing.binary_search(&local).is_ok() {
            self.labels[local].push(self.count);
            self.count += 1;
        }
    }

    /// Any of the locals may have been assigned on another path.
    pub fn join(&mut self) {
        self.changing.clone().into_iter().for_each(|local| self.assign(local));
    }

    pub fn current(&self, local: usize) -> ValueLabel {
        self.label_before(local, self.count)
    }

    pub fn label_at(&self, local: usize, place: SourceLoc) -> ValueLabel {
        self.label_before(local, self.counts.get(place.bits() as usize).copied().unwrap_or(0))
    }

    fn label_before(&self, local: usize, count: u32) -> ValueLabel {
        let labels = &self.labels[local];
        ValueLabel::from_u32(labels[labels.partition_point(|&label| label < count).saturating_sub(1)])
    }
}
