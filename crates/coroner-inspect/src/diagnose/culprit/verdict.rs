//! Weighs what the source's values say against what the machine code says.

use super::naming::{GUESS, Traced};
use super::sites::{Site, Statement};
use super::{Culprit, Role};

/// How a site's present value fits the fault.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fit {
    /// It gives the very address or number that faulted.
    Exact,
    /// It is a bad pointer near the faulting address.
    Value,
    /// Its value is not known, but its type has a member at the offset that was used.
    Layout,
    /// Its value is not known.
    Possible,
    /// It is a good pointer, which only a wild index could lead astray.
    Unlikely,
    Refuted,
}

/// A site must lead every other by this much to be beyond doubt.
const CLEAR_LEAD: i32 = 3;

struct Suspect<'a> {
    site: Site,
    fit: Fit,
    traced: Option<&'a Traced>,
}

impl Suspect<'_> {
    fn is_supported(&self) -> bool {
        matches!(self.fit, Fit::Exact | Fit::Value | Fit::Layout) || self.traced.is_some()
    }

    fn members_agree(&self) -> bool {
        let traced = self.traced.and_then(|traced| traced.member.as_deref());
        traced.zip(self.site.member.as_deref()).is_some_and(|(traced, own)| {
            traced.strip_prefix(own).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        })
    }

    fn score(&self) -> i32 {
        let by_value = match self.fit {
            Fit::Exact => 12,
            Fit::Value => 8,
            Fit::Layout => 4,
            Fit::Possible => 0,
            Fit::Unlikely => -3,
            // In optimised code a variable may already have moved on from the value that is in use.
            Fit::Refuted => -6,
        };
        let by_trace =
            self.traced.map_or(0, |traced| if traced.rank >= GUESS { 2 } else { 8 - traced.rank.min(4) as i32 });
        by_value + by_trace + 3 * i32::from(self.members_agree()) + i32::from(self.site.is_on_line)
            - i32::from(self.site.is_address_only)
    }
}

/// `traced` is in order of rank.
pub(super) fn weigh(
    statement: Option<&Statement>,
    sites: Vec<Site>,
    fit: impl Fn(&Site) -> Fit,
    traced: &[Traced],
) -> Culprit {
    let suspect = |site: Site| {
        let by_path = site.path.as_ref().and_then(|path| traced.iter().find(|traced| traced.path.resembles(path)));
        // What a library's operator returned has no path, but the member reached through it does.
        let by_member = || {
            traced
                .iter()
                .find(|traced| traced.path.is_internal() && traced.member.is_some() && traced.member == site.member)
        };
        let traced = by_path.or_else(|| by_member().filter(|_| site.value.is_none()));
        Suspect { fit: fit(&site), traced, site }
    };
    let mut suspects: Vec<_> = sites
        .into_iter()
        .map(suspect)
        .filter(|suspect| suspect.fit != Fit::Refuted || suspect.traced.is_some())
        .collect();
    suspects.sort_by_key(|suspect| (-suspect.score(), suspect.site.distance));

    if let Some(best) = suspects.first() {
        let rivals = || suspects[1..].iter().filter(|other| other.score() + CLEAR_LEAD > best.score());
        let is_alone = rivals().all(|other| other.site.text == best.site.text);
        if best.is_supported() || (is_alone && (best.fit != Fit::Unlikely || best.site.value.is_some())) {
            let is_member_clear = rivals().all(|other| other.site.member == best.site.member);
            let is_proven = match best.fit {
                Fit::Exact | Fit::Value => {
                    // Another that has been optimised out could be just as bad.
                    let is_twin = |other: &Suspect| {
                        other.site.value.is_none()
                            && other.site.member == best.site.member
                            && other.site.text != best.site.text
                    };
                    let has_twin = suspects.iter().any(|other| {
                        is_twin(other)
                            && matches!(other.fit, Fit::Layout | Fit::Possible)
                            && !other.site.text.contains(&best.site.text)
                    });
                    best.traced.is_some() || (!has_twin && statement.is_some_and(|statement| statement.is_current))
                }
                Fit::Layout | Fit::Possible | Fit::Unlikely => best.traced.is_some_and(|traced| traced.rank < GUESS),
                Fit::Refuted => false,
            };
            return from_site(statement, best, is_proven && is_alone && is_member_clear);
        }
    }
    match &traced.iter().filter(|traced| !traced.path.is_internal()).collect::<Vec<_>>()[..] {
        // With the source at hand, a name that is not in the statement comes from a macro, or is wrong.
        [best, others @ ..] => {
            let is_sure = statement.is_none() && best.rank == 0 && others.iter().all(|other| other.rank > best.rank);
            let object = best.path.owner_of_table();
            Culprit {
                role: if object.is_some() { Role::VirtualTable } else { Role::Pointer },
                expression: Some(object.as_ref().unwrap_or(&best.path).to_string()),
                member: best.member.clone(),
                member_place: best.member_place.clone(),
                value: best.value,
                loaded_from: best.loaded_from,
                is_sure,
                ..Culprit::default()
            }
        }
        [] => Culprit::default(),
    }
}

fn from_site(statement: Option<&Statement>, suspect: &Suspect, is_sure: bool) -> Culprit {
    let (site, traced) = (suspect.site.clone(), suspect.traced);
    let own_value = site.value.filter(|_| suspect.fit != Fit::Refuted);
    Culprit {
        role: match (site.is_container, site.is_number) {
            (true, _) => Role::Container,
            (_, true) => Role::Number,
            _ => Role::Pointer,
        },
        is_traced: traced.is_some_and(|traced| traced.rank < GUESS),
        expression: Some(site.text),
        member_place: site.member_place.or_else(|| traced.filter(|_| suspect.members_agree())?.member_place.clone()),
        member: site.member,
        value: own_value.or(traced.and_then(|traced| traced.value)),
        loaded_from: traced.and_then(|traced| traced.loaded_from).or(site.loaded_from),
        is_sure,
        // A statement that spans lines keeps the line that the compiler chose.
        position: Some(site.position)
            .filter(|&(line, _)| statement.is_some_and(|statement| statement.line_number() == line)),
        support: suspect.is_supported().then(|| suspect.score()),
        passed_to: site.passed_to,
    }
}
