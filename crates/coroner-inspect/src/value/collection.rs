//! Walks the collections of libstdc++ and of Rust whose elements do not lie in one run of memory.

use coroner_core::Memory;

use super::{Storage, Value};
use crate::debuginfo::dwarf::Language;
use crate::{Type, TypeKind};

/// Damaged links may lead in a circle.
const MAX_TREE_DEPTH: usize = 128;
const MAX_BUCKETS: u64 = 1 << 26;
/// Where the nodes of libstdc++ have their values, unless those need more alignment.
const TREE_LINKS: u64 = 32;
const LIST_LINKS: u64 = 16;
const HASH_LINKS: u64 = 8;

/// With its key, in a map.
pub(super) type Item<'t> = (Option<Value<'t>>, Value<'t>);

pub(super) struct Collection<'t> {
    pub length: u64,
    pub is_map: bool,
    /// It ends early where memory cannot be read.
    pub items: Box<dyn Iterator<Item = Item<'t>> + 't>,
}

fn alignment(ty: Type, depth: usize) -> u64 {
    match ty.completed().kind() {
        TypeKind::Array(element, _) => depth.checked_sub(1).map_or(1, |depth| alignment(element, depth)),
        TypeKind::Struct | TypeKind::Union => {
            let members = ty.completed().members().into_iter().take(if depth > 0 { 16 } else { 0 });
            members.map(|member| alignment(member.ty, depth - 1)).max().unwrap_or(8)
        }
        _ => ty.size().unwrap_or(8).clamp(1, 16),
    }
}

/// A template's own name, without its namespaces.
fn template_name(ty: Type) -> Option<String> {
    let full = ty.library_name();
    let (path, _) = full.split_once('<')?;
    ["std::", "alloc::", "__gnu_cxx::"]
        .iter()
        .any(|start| path.starts_with(start))
        .then(|| path.rsplit("::").next().map(Into::into))?
}

impl<'t> Value<'t> {
    fn at_path(&self, path: &str) -> Option<Self> {
        path.split('.').try_fold(self.clone(), |whole, name| whole.field(name))
    }

    fn number_at(&self, path: &str) -> Option<u64> {
        self.at_path(path)?.as_integer().ok()
    }

    fn placed(&self, ty: Type<'t>, address: u64) -> Self {
        self.derived(ty, Storage::Memory(address))
    }

    fn in_node(&self, ty: Type<'t>, node: u64, links: u64) -> Self {
        self.placed(ty, node.wrapping_add(links.next_multiple_of(alignment(ty, 3))))
    }

    /// `None` if its type is not one that we know, or its head cannot be read.
    pub(super) fn collection(&self) -> Option<Collection<'t>> {
        matches!(self.ty.kind(), TypeKind::Struct).then_some(())?;
        let (name, is_rust) = (template_name(self.ty)?, self.ty.language() == Language::Rust);
        let (length, values): (_, Box<dyn Iterator<Item = Self> + 't>) = match &*name {
            "map" | "multimap" | "set" | "multiset" => self.tree()?,
            "unordered_map" | "unordered_multimap" | "unordered_set" | "unordered_multiset" => {
                let table = self.field("_M_h")?;
                let first = table.number_at("_M_before_begin._M_nxt")?;
                (table.number_at("_M_element_count")?, self.chain(table.ty.type_argument(1)?, first, HASH_LINKS))
            }
            "list" => {
                let head = self.at_path("_M_impl._M_node")?;
                (
                    head.number_at("_M_size")?,
                    self.chain(self.ty.type_argument(0)?, head.number_at("_M_next")?, LIST_LINKS),
                )
            }
            "deque" => self.deque()?,
            "vector" => self.bits()?,
            "HashMap" => self.at_path("base.table")?.hash_table()?,
            "HashSet" => self.at_path("base.map.table")?.hash_table()?,
            "VecDeque" => self.ring()?,
            "BTreeMap" => return self.b_tree(true),
            "BTreeSet" => return self.field("map")?.b_tree(false),
            _ => return None,
        };
        let is_map = name.to_ascii_lowercase().ends_with("map");
        let split = move |value: Self| match (is_map, is_rust) {
            (true, false) => Some((Some(value.field("first")?), value.field("second")?)),
            (true, true) => Some((Some(value.field("__0")?), value.field("__1")?)),
            _ if name == "HashSet" => Some((None, value.field("__0")?)),
            _ => Some((None, value)),
        };
        Some(Collection { length, is_map, items: Box::new(values.take(length as usize).map_while(split)) })
    }

    /// What an iterator of libstdc++, an optional or an atomic stands for.
    pub(super) fn behind(&self) -> Option<Self> {
        let in_node = |field, links| Some(self.in_node(self.ty.type_argument(0)?, self.number_at(field)?, links));
        match &*template_name(self.ty)? {
            "__normal_iterator" => self.field("_M_current")?.dereference(),
            "_Deque_iterator" => self.field("_M_cur")?.dereference(),
            "_Rb_tree_iterator" | "_Rb_tree_const_iterator" => in_node("_M_node", TREE_LINKS),
            "_List_iterator" | "_List_const_iterator" => in_node("_M_node", LIST_LINKS),
            "_Node_iterator" | "_Node_const_iterator" => in_node("_M_cur", HASH_LINKS),
            "optional" if self.number_at("_M_payload._M_engaged")? != 0 => {
                self.at_path("_M_payload._M_payload._M_value")
            }
            "atomic" => {
                self.field("_M_i").or_else(|| self.at_path("_M_base._M_i")).or_else(|| self.at_path("_M_b._M_p"))
            }
            _ => None,
        }
    }

    fn chain(&self, ty: Type<'t>, first: u64, links: u64) -> Box<dyn Iterator<Item = Self> + 't> {
        let (this, target) = (self.clone(), self.activation.target());
        let nodes =
            std::iter::successors(Some(first), move |&node| target.read_u64(node)).take_while(|&node| node != 0);
        Box::new(nodes.map(move |node| this.in_node(ty, node, links)))
    }

    fn tree(&self) -> Option<(u64, Box<dyn Iterator<Item = Self> + 't>)> {
        let (tree, this, target) = (self.field("_M_t")?, self.clone(), self.activation.target());
        let (ty, mut next, mut above) =
            (tree.ty.type_argument(1)?, tree.number_at("_M_impl._M_header._M_parent")?, Vec::new());
        let in_order = std::iter::from_fn(move || {
            while next != 0 {
                above.push(Some(next).filter(|_| above.len() < MAX_TREE_DEPTH)?);
                next = target.read_u64(next.wrapping_add(16))?;
            }
            let node = above.pop()?;
            next = target.read_u64(node.wrapping_add(24))?;
            Some(this.in_node(ty, node, TREE_LINKS))
        });
        Some((tree.number_at("_M_impl._M_node_count")?, Box::new(in_order)))
    }

    fn deque(&self) -> Option<(u64, Box<dyn Iterator<Item = Self> + 't>)> {
        let (ty, this, target) = (self.ty.type_argument(0)?, self.clone(), self.activation.target());
        let size = ty.completed().size().filter(|&size| size > 0)?;
        let end = |name: &str| {
            let end = self.field("_M_impl")?.field(name)?;
            Some((end.number_at("_M_node")?, end.number_at("_M_cur")?.checked_sub(end.number_at("_M_first")?)? / size))
        };
        let ((first_piece, skipped), (last_piece, used), each) =
            (end("_M_start")?, end("_M_finish")?, (512 / size).max(1));
        let length =
            (last_piece.checked_sub(first_piece)? / 8).checked_mul(each)?.checked_add(used)?.checked_sub(skipped)?;
        let element = move |index: u64| {
            let piece = target.read_u64(first_piece.wrapping_add((index / each).wrapping_mul(8)))?;
            Some(this.placed(ty, piece.wrapping_add(index % each * size)))
        };
        Some((length, Box::new((skipped..u64::MAX).map_while(element))))
    }

    fn bits(&self) -> Option<(u64, Box<dyn Iterator<Item = Self> + 't>)> {
        let (ty, this, target) = (self.ty.type_argument(0)?, self.clone(), self.activation.target());
        let (start, end) = (self.number_at("_M_impl._M_start._M_p")?, self.at_path("_M_impl._M_finish")?);
        let length =
            end.number_at("_M_p")?.checked_sub(start)?.checked_mul(8)?.checked_add(end.number_at("_M_offset")?)?;
        let bit = move |index: u64| {
            Some(this.derived(
                ty,
                Storage::from_number(target.read_uint(start.wrapping_add(index / 8), 1)? >> (index % 8) & 1),
            ))
        };
        Some((length, Box::new((0..length).map_while(bit))))
    }

    /// The buckets lie backwards from their control bytes, whose top bit is clear in one that is full.
    fn hash_table(&self) -> Option<(u64, Box<dyn Iterator<Item = Self> + 't>)> {
        let (ty, this, target) = (self.ty.type_argument(0)?, self.clone(), self.activation.target());
        let (size, control) = (ty.size()?, self.number_at("table.ctrl.pointer")?);
        let bytes = (0..=self.number_at("table.bucket_mask")?.min(MAX_BUCKETS))
            .map_while(move |index| Some((index, target.read_uint(control.wrapping_add(index), 1)?)));
        let full = bytes.filter(|(_, byte)| byte & 0x80 == 0);
        let buckets = full.map(move |(index, _)| this.placed(ty, control.wrapping_sub((index + 1).wrapping_mul(size))));
        Some((self.number_at("table.items")?, Box::new(buckets)))
    }

    fn ring(&self) -> Option<(u64, Box<dyn Iterator<Item = Self> + 't>)> {
        let (ty, this, buffer) = (self.ty.type_argument(0)?, self.clone(), self.field("buf")?);
        let buffer = buffer.field("inner").unwrap_or(buffer);
        let word = |value: Self| value.bytes().ok().map(|bytes| crate::bytes::uint(&bytes));
        let (start, capacity) = (word(buffer.field("ptr")?)?, word(buffer.field("cap")?)?.max(1));
        let (size, head) = (ty.size()?, word(self.field("head")?)?);
        let element = move |index: u64| {
            this.placed(ty, start.wrapping_add((head.wrapping_add(index) % capacity).wrapping_mul(size)))
        };
        Some((self.number_at("len")?, Box::new((0..).map(element))))
    }

    fn b_tree(&self, is_map: bool) -> Option<Collection<'t>> {
        let (length, this, target) = (self.number_at("length")?, self.clone(), self.activation.target());
        let Some(root) = self.field("root")?.active_variant()?.ok()?.field("__0") else {
            return Some(Collection { length, is_map, items: Box::new(std::iter::empty()) });
        };
        let (pointer, types) = (root.at_path("node.pointer")?, [self.ty.type_argument(0)?, self.ty.type_argument(1)?]);
        let leaf = pointer.ty.pointee()?;
        // An inner node is a leaf and then its edges. Each entry is a node, its height, and how far it has been read.
        let (edges, mut path) =
            (leaf.size()?.next_multiple_of(8), vec![(pointer.as_integer().ok()?, root.number_at("height")?, 0u64)]);
        let in_order = std::iter::from_fn(move || {
            loop {
                let (address, height, step) = path.pop().filter(|&(_, height, _)| height < MAX_TREE_DEPTH as u64)?;
                let (node, index) = (this.placed(leaf, address), step / 2);
                path.extend((step < 2 * node.number_at("len").filter(|&count| count > 0)?).then_some((
                    address,
                    height,
                    step + 1,
                )));
                let part = |name, ty: Type<'t>| {
                    Some(this.placed(ty, node.field(name)?.address()?.wrapping_add(index.wrapping_mul(ty.size()?))))
                };
                match (step % 2, height) {
                    (0, 0) => {}
                    (0, _) => path.push((
                        target.read_u64(address.wrapping_add(edges).wrapping_add(8 * index))?,
                        height - 1,
                        0,
                    )),
                    _ if is_map => return Some((Some(part("keys", types[0])?), part("vals", types[1])?)),
                    _ => return Some((None, part("keys", types[0])?)),
                }
            }
        });
        Some(Collection { length, is_map, items: Box::new(in_order.take(length as usize)) })
    }
}
