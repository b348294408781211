//! All stacks as one tree, by address and by function.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{Code, Frame, Place};

/// A stack, as the index of its innermost call. 0 is the empty one, and a caller comes before its callees.
pub(crate) type Node = usize;

pub(crate) struct CallTree {
    calls: Vec<(Node, Place)>,
    indexes: FxHashMap<(Node, Place), Node>,
}

impl Default for CallTree {
    fn default() -> Self {
        Self { calls: vec![(0, Place::Lost)], indexes: FxHashMap::default() }
    }
}

impl CallTree {
    pub fn len(&self) -> usize {
        self.calls.len()
    }

    pub fn call(&mut self, caller: Node, place: Place, code: &mut Code) -> Node {
        *self.indexes.entry((caller, place)).or_insert_with(|| {
            if let Place::Generated(process, address) = place {
                code.generated.note(process, address);
            }
            self.calls.push((caller, place));
            self.calls.len() - 1
        })
    }

    /// From the innermost.
    pub fn places(&self, node: Node) -> impl Iterator<Item = Place> {
        let nodes = std::iter::successors(Some(node), |&node| Some(self.calls[node].0));
        nodes.take_while(|&node| node != 0).map(|node| self.calls[node].1)
    }

    /// From the innermost, with inlined calls.
    pub fn frames(&self, node: Node, code: &Code) -> impl Iterator<Item = Frame> {
        self.places(node).flat_map(|place| code.frames(place).to_vec())
    }
}

pub(crate) struct Function {
    pub caller: usize,
    pub name: Rc<str>,
    pub is_system: bool,
}

/// The calls of one function from another are one, wherever in it they are. Inlined calls count too.
pub(crate) struct FunctionTree {
    /// The first stands for all.
    pub functions: Vec<Function>,
    /// The index for each node of the call tree.
    pub of_node: Vec<usize>,
}

impl FunctionTree {
    pub fn new(tree: &CallTree, code: &Code) -> Self {
        let mut functions = vec![Function { caller: 0, name: "all".into(), is_system: true }];
        let (mut of_node, mut indexes) = (vec![0], FxHashMap::default());
        for &(caller, place) in &tree.calls[1..] {
            let innermost = code.frames(place).iter().rfold(of_node[caller], |caller, frame| {
                *indexes.entry((caller, frame.function.clone())).or_insert_with(|| {
                    functions.push(Function { caller, name: frame.function.clone(), is_system: frame.is_system });
                    functions.len() - 1
                })
            });
            of_node.push(innermost);
        }
        Self { functions, of_node }
    }

    /// For each function, the sum of the weights of the stacks that end in it.
    pub fn own_weights(&self, weights: impl Iterator<Item = (Node, u64)>) -> Vec<u64> {
        let mut sums = vec![0u64; self.functions.len()];
        weights.for_each(|(node, weight)| sums[self.of_node[node]] = sums[self.of_node[node]].saturating_add(weight));
        sums
    }

    /// The names on the way to a function, from the outermost.
    pub fn path(&self, index: usize) -> Vec<&str> {
        let indexes = std::iter::successors(Some(index), |&index| Some(self.functions[index].caller));
        let mut names: Vec<_> =
            indexes.take_while(|&index| index != 0).map(|index| &*self.functions[index].name).collect();
        names.reverse();
        names
    }
}
