//! Turns traced values into expressions, by way of the variables' types.

use std::cell::Cell;
use std::rc::Rc;

use super::homes::Resident;
use super::path::Path;
use super::trace::{Definition, Node, Term, Tracer};
use crate::{Type, TypeKind};

/// How many names are kept for one value, and how many values one naming may look at.
const MAX_NAMES: usize = 6;
const MAX_WORK: usize = 2000;
const MAX_TYPE_DEPTH: usize = 16;
/// A name of this rank or more is a guess: it depends on the path taken, or on a union.
pub(super) const GUESS: u32 = 8;

/// What the machine code says about the culprit.
#[derive(Clone)]
pub(super) struct Traced {
    pub path: Path,
    /// The lower, the closer to what the source is likely to say.
    pub rank: u32,
    pub value: Option<u64>,
    pub loaded_from: Option<u64>,
    pub member: Option<String>,
    pub member_place: Option<String>,
    has_offset: bool,
}

impl Traced {
    /// A pointer that is passed on as it is points to its first member too, but does not reach it.
    pub fn without_first_member(self) -> Self {
        if self.has_offset { self } else { Self { member: None, member_place: None, ..self } }
    }
}

#[derive(Clone)]
struct Named<'t> {
    path: Path,
    ty: Option<Type<'t>>,
    rank: u32,
}

/// An address as scaled values plus a constant.
#[derive(Clone)]
struct Sum<'t> {
    terms: Vec<Term<'t>>,
    offset: u64,
}

impl<'t> Sum<'t> {
    /// Multiplies out `node`, except for the parts that `keep` wants whole.
    fn of(node: &Rc<Node<'t>>, keep: &impl Fn(&Node<'t>) -> bool) -> Self {
        let mut sum = Self { terms: Vec::new(), offset: 0 };
        sum.add(node, 1, keep);
        sum.terms.retain(|&(_, scale)| scale != 0);
        sum
    }

    fn value(&self) -> Option<u64> {
        self.terms.iter().try_fold(self.offset, |total, (node, scale)| {
            Some(total.wrapping_add(node.value?.wrapping_mul(*scale as u64)))
        })
    }

    fn add(&mut self, node: &Rc<Node<'t>>, scale: i64, keep: &impl Fn(&Node<'t>) -> bool) {
        match &node.definition {
            Definition::Sum(terms, offset) if !keep(node) => {
                self.offset = self.offset.wrapping_add(offset.wrapping_mul(scale as u64));
                terms.iter().for_each(|(inner, inner_scale)| self.add(inner, scale.wrapping_mul(*inner_scale), keep));
            }
            Definition::Load { stored: Some(stored), .. } if !keep(node) => self.add(stored, scale, keep),
            _ => match self.terms.iter_mut().find(|(other, _)| other.is_same_as(node)) {
                Some((_, total)) => *total = total.wrapping_add(scale),
                None => self.terms.push((node.clone(), scale)),
            },
        }
    }
}

/// The value that an address is most plausibly an offset from, whether or not it has a name.
pub(super) fn base_of<'t>(address: &Rc<Node<'t>>) -> Option<Rc<Node<'t>>> {
    let sum =
        Sum::of(address, &|node| !node.residents.is_empty() || matches!(node.definition, Definition::Load { .. }));
    // Of two unscaled values, the larger is the pointer. After a large constant, any is an index.
    let unscaled = sum.terms.into_iter().filter(|&(_, scale)| scale == 1).map(|(node, _)| node);
    unscaled.max_by_key(|node| node.value).filter(|_| (sum.offset as i64).unsigned_abs() < 1 << 32)
}

pub(super) struct Namer<'a, 't> {
    tracer: &'a Tracer<'a, 't>,
    work: Cell<usize>,
}

impl<'a, 't> Namer<'a, 't> {
    pub fn new(tracer: &'a Tracer<'a, 't>) -> Self {
        Self { tracer, work: Cell::new(0) }
    }

    /// The names of a value itself.
    pub fn values(&self, node: &Rc<Node<'t>>) -> Vec<Traced> {
        self.names(node).into_iter().map(|named| traced(named, node)).collect()
    }

    /// The names of the pointer through which `size` bytes at `address` are reached.
    pub fn pointers(&self, address: &Rc<Node<'t>>, size: u64) -> Vec<Traced> {
        let mut found = Vec::new();
        for (pointer, node, rest) in self.splits(address) {
            let reached = pointer.ty.and_then(Type::pointee).and_then(|_| self.reach(&pointer, &rest, size));
            let member = reached.as_ref().and_then(|reached| reached.path.fields_after(&pointer.path));
            let container = pointer.ty.and_then(Type::pointee).filter(|_| member.is_some() && rest.terms.is_empty());
            let offset = |container: Type| {
                rest.offset % container.completed().size().filter(|&size| size > 0).unwrap_or(u64::MAX)
            };
            found.push(Traced {
                member,
                has_offset: rest.offset != 0,
                member_place: container.map(|container| {
                    format!("at offset {} of `{}`", offset(container), container.name().trim_start_matches("const "))
                }),
                // The pointer's register may have been reused, but the address is still known.
                value: address.value.zip(rest.value()).map(|(address, rest)| address.wrapping_sub(rest)).or(node.value),
                ..traced(Named { rank: reached.map_or(pointer.rank, |reached| reached.rank), ..pointer }, &node)
            });
        }
        found.sort_by_key(|traced| traced.rank);
        found
    }

    /// The ways to read an address: stopping at the first values that have names, or going further.
    fn sums(&self, address: &Rc<Node<'t>>) -> [(Sum<'t>, u32); 3] {
        let is_variable = |node: &Node<'t>| match &node.definition {
            Definition::Load { address, pc, .. } => {
                address.as_constant().is_some_and(|slot| !self.tracer.homes.in_memory(slot, *pc).is_empty())
            }
            _ => false,
        };
        [
            (Sum::of(address, &|node| !node.residents.is_empty() || is_variable(node)), 0),
            (
                Sum::of(address, &|node| node.residents.iter().any(|resident| resident.rank == 0) || is_variable(node)),
                1,
            ),
            (
                Sum::of(address, &|node| {
                    node.as_constant().is_none() && (node.original().is_some() && is_variable(node))
                }),
                2,
            ),
        ]
    }

    /// Each way to see an address as a named pointer plus a remainder.
    fn splits(&self, address: &Rc<Node<'t>>) -> Vec<(Named<'t>, Rc<Node<'t>>, Sum<'t>)> {
        let mut found: Vec<(Named, _, _)> = Vec::new();
        for (sum, penalty) in self.sums(address) {
            for (index, (node, _)) in sum.terms.iter().enumerate().filter(|(_, (_, scale))| *scale == 1) {
                let mut rest = sum.clone();
                rest.terms.remove(index);
                // A value of unknown type beside others could just as well be an index.
                let is_alone =
                    rest.terms.iter().all(|&(_, scale)| scale != 1) && (rest.offset as i64).unsigned_abs() < 1 << 32;
                for named in self.names(node) {
                    let is_pointer = named.ty.map_or(is_alone, |ty| {
                        ty.pointee().is_some()
                            || (is_alone && rest.terms.is_empty() && ty.size() == Some(self.word_size()))
                    });
                    if is_pointer && found.iter().all(|(known, ..)| known.path != named.path) {
                        found.push((Named { rank: named.rank + penalty, ..named }, node.clone(), rest.clone()));
                    }
                }
            }
        }
        found
    }

    fn word_size(&self) -> u64 {
        self.tracer.frame.activation.arch().word_size()
    }

    fn names(&self, node: &Rc<Node<'t>>) -> Vec<Named<'t>> {
        self.work.set(self.work.get() + 1);
        if self.work.get() > MAX_WORK {
            return Vec::new();
        }
        let mut names: Vec<_> =
            node.residents.iter().filter_map(|resident| self.part_of(resident, Vec::new(), self.word_size())).collect();
        let derived = match &node.definition {
            Definition::Load { address, size, pc, .. } => self.places(address, *size, *pc),
            Definition::Call { name, returns } => {
                vec![Named { path: Path::root(name).call(), ty: *returns, rank: 0 }]
            }
            Definition::Merge(nodes) => {
                nodes.iter().flat_map(|node| self.names(node)).map(|named| demoted(named, GUESS)).collect()
            }
            _ => Vec::new(),
        };
        names.extend(derived.into_iter().map(|named| demoted(named, 2 * u32::from(!node.residents.is_empty()))));
        let step = 2 * u32::from(!names.is_empty());
        names.extend(
            node.original().into_iter().flat_map(|original| self.names(original)).map(|named| demoted(named, step)),
        );
        names.sort_by_key(|named| named.rank);
        let mut distinct: Vec<Named> = Vec::new();
        for named in names {
            if distinct.len() < MAX_NAMES && distinct.iter().all(|known| known.path != named.path) {
                distinct.push(named);
            }
        }
        distinct
    }

    /// The names of the `size` bytes at `address`.
    fn places(&self, address: &Rc<Node<'t>>, size: u64, pc: u64) -> Vec<Named<'t>> {
        let mut places = Vec::new();
        for (sum, penalty) in self.sums(address).into_iter().filter(|(sum, _)| sum.offset >= 1 << 16) {
            let residents = self
                .tracer
                .homes
                .in_memory(sum.offset, pc)
                .into_iter()
                .chain(self.tracer.homes.in_memory(sum.offset, self.tracer.pc()));
            places.extend(
                residents
                    .filter_map(|resident| self.part_of(&resident, sum.terms.clone(), size))
                    .map(|named| demoted(named, penalty)),
            );
        }
        places.extend(
            self.splits(address)
                .iter()
                .filter_map(|(pointer, _, rest)| self.reach(pointer, rest, size).filter(|named| named.ty.is_some())),
        );
        places
    }

    fn part_of(&self, resident: &Resident<'t>, terms: Vec<Term<'t>>, size: u64) -> Option<Named<'t>> {
        let whole = Named { path: Path::root(&resident.name), ty: resident.ty, rank: resident.rank };
        match resident.ty {
            Some(_) => {
                self.descend(whole, Sum { terms, offset: resident.offset }, size).filter(|named| named.ty.is_some())
            }
            None => (terms.is_empty() && resident.offset == 0).then_some(whole),
        }
    }

    /// What lies at `rest` from where `pointer` points.
    fn reach(&self, pointer: &Named<'t>, rest: &Sum<'t>, size: u64) -> Option<Named<'t>> {
        let ty = pointer.ty?;
        let target = ty.pointee()?.completed();
        let mut rest = rest.clone();
        let has_open_end =
            target.fields().last().is_some_and(|last| matches!(last.ty.kind(), TypeKind::Array(_, None | Some(0 | 1))));
        let subscript = target
            .size()
            .filter(|_| !has_open_end)
            .and_then(|stride| self.subscript(&mut rest, stride))
            .filter(|subscript| subscript != "0");
        let path = match subscript {
            Some(subscript) => pointer.path.index(subscript),
            None if ty.is_reference() => pointer.path.clone(),
            None => pointer.path.follow(),
        };
        let start = Named { path, ty: Some(target), rank: pointer.rank };
        // The optimiser turns a choice between two members into an index.
        let chosen = || {
            let offset = rest.value().filter(|_| !rest.terms.is_empty())?;
            self.descend(start.clone(), Sum { terms: Vec::new(), offset }, size).filter(|named| named.ty.is_some())
        };
        let symbolic = self.descend(start.clone(), rest.clone(), size);
        symbolic.clone().filter(|named| named.ty.is_some()).or_else(chosen).or(symbolic)
    }

    /// Takes the whole elements of size `stride` out of `rest`, and spells how many they are.
    fn subscript(&self, rest: &mut Sum<'t>, stride: u64) -> Option<String> {
        let stride = i64::try_from(stride).ok().filter(|&stride| stride > 0)?;
        let mut parts = Vec::new();
        for (node, scale) in rest.terms.extract_if(.., |(_, scale)| *scale % stride == 0) {
            let name = self
                .names(&node)
                .into_iter()
                .find(|named| named.ty.is_none_or(|ty| ty.pointee().is_none()))
                .map(|named| named.path.to_string());
            parts.push(
                name.filter(|_| scale == stride)
                    .or_else(|| Some((node.value? as i64).wrapping_mul(scale / stride).to_string())),
            );
        }
        let whole = (rest.offset as i64).div_euclid(stride);
        rest.offset = (rest.offset as i64).rem_euclid(stride) as u64;
        Some(match parts.into_iter().collect::<Option<Vec<_>>>().map(|parts| parts.join(" + ")) {
            None => "…".into(),
            Some(varying) if varying.is_empty() => whole.to_string(),
            Some(varying) if whole == 0 => varying,
            Some(varying) => {
                format!("{varying} {} {}", if whole < 0 { '-' } else { '+' }, whole.unsigned_abs())
            }
        })
    }

    /// Walks into members and elements. The result has no type if it is only near the right place.
    fn descend(&self, mut named: Named<'t>, mut rest: Sum<'t>, size: u64) -> Option<Named<'t>> {
        for _ in 0..MAX_TYPE_DEPTH {
            let ty = named.ty?.completed();
            let inner = match ty.kind() {
                TypeKind::Array(element, _) => {
                    named.path = named.path.index(self.subscript(&mut rest, element.size()?)?);
                    element
                }
                TypeKind::Struct | TypeKind::Union => {
                    let covers = |field: &crate::Member| {
                        let is_open = matches!(field.ty.kind(), TypeKind::Array(_, None | Some(0)));
                        rest.offset
                            .checked_sub(field.offset())
                            .is_some_and(|inside| is_open || field.size().is_none_or(|size| inside < size))
                    };
                    let fields: Vec<_> = ty.fields().into_iter().filter(covers).collect();
                    let wanted = |field: &&crate::Member| (field.size() != Some(size), field.ty.pointee().is_none());
                    let Some(field) = fields.iter().min_by_key(wanted) else { break };
                    named.rank += if fields.len() > 1 { GUESS } else { 0 };
                    named.path = named.path.field(field.name.as_deref()?);
                    rest.offset -= field.offset();
                    field.ty
                }
                _ if rest.offset == 0 && rest.terms.is_empty() => return Some(named),
                _ => break,
            };
            named.ty = Some(inner);
        }
        Some(Named { ty: None, ..named })
    }
}

fn demoted(named: Named<'_>, by: u32) -> Named<'_> {
    Named { rank: named.rank + by, ..named }
}

fn traced(named: Named, node: &Node) -> Traced {
    Traced {
        path: named.path,
        rank: named.rank,
        value: node.value,
        loaded_from: node.loaded_from(),
        member: None,
        member_place: None,
        has_offset: false,
    }
}
