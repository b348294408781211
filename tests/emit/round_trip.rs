//! Random programs, written by the producer and read back by the reader.

use coroner_emit::object::BinaryFormat;
use coroner_emit::{Arch, Field, Linkage, Location, Number, Place, Qualifier, Scope, Step, Type, Unit};
use coroner_inspect::{DebugInfo, FileAddress, Lint, TypeKind};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};
use testkit::Sandbox;

use crate::{add_function, object, unit};

/// A file, a line and a column.
type Site = (usize, u32, u32);

#[derive(Clone, Debug)]
struct Function {
    /// The parent of each, and where it is called if it is an inlined call.
    scopes: Vec<(Index, Option<Site>)>,
    /// A scope, a type, and where in the code it moves.
    variables: Vec<(Index, Index, Vec<Index>)>,
    /// A number of instructions, their scope and their place.
    rows: Vec<(u32, Index, Site)>,
}

#[derive(Clone, Debug)]
struct Program {
    arch: Arch,
    /// A kind, and the types that it is made of.
    types: Vec<(u8, Vec<Index>)>,
    functions: Vec<Function>,
}

fn programs() -> impl Strategy<Value = Program> {
    let site = || (0..3usize, prop_oneof![1..20u32, 1..100_000u32], prop_oneof![0..3u32, 0..400u32]);
    let index = any::<Index>;
    let scopes = vec((index(), proptest::option::weighted(0.3, site())), 0..6);
    let rows = vec((prop_oneof![8 => 1..40u32, 1 => 1..20_000u32], index(), site()), 1..20);
    let function = (scopes, vec((index(), index(), vec(index(), 0..3)), 0..20), rows)
        .prop_map(|(scopes, variables, rows)| Function { scopes, variables, rows });
    let arch = prop_oneof![Just(Arch::X86_64), Just(Arch::AArch64), Just(Arch::RiscV64)];
    (arch, vec((0..5u8, vec(index(), 1..4)), 0..150), vec(function, 1..25))
        .prop_map(|(arch, types, functions)| Program { arch, types, functions })
}

/// A type, with its size and a description that the reader's must match.
type Described = (Type, u64, String);

fn describe_types(program: &Program, unit: &mut Unit) -> Vec<Described> {
    let mut all = vec![(unit.number("int", Number::Signed, 4), 4, "int".to_owned())];
    for (number, (kind, parts)) in program.types.iter().enumerate() {
        let ((inner, size, text), name) = (parts[0].get(&all).clone(), format!("t{number}"));
        all.push(match kind {
            0 => (unit.pointer(inner), 8, format!("*{text}")),
            1 => (
                unit.array(inner, Some(parts.len() as u64)),
                size * parts.len() as u64,
                format!("[{text}; {}]", parts.len()),
            ),
            2 => (unit.typedef(&name, inner), size, text),
            3 => (unit.qualified(Qualifier::Const, inner), size, text),
            _ => {
                let (record, mut size) = (unit.declare_struct(&name), 8);
                let mut fields = vec![Field::new("own", unit.pointer(record), 0)];
                let mut text = "{own@0:8".to_owned();
                for (part, name) in parts.iter().zip(["a", "b", "c"]) {
                    let &(ty, own_size, _) = part.get(&all);
                    fields.push(Field::new(name, ty, size));
                    text += &format!(" {name}@{size}:{own_size}");
                    size += own_size;
                }
                unit.define(record, size, &fields);
                (record, size, text + "}")
            }
        });
    }
    all
}

fn read_type(ty: coroner_inspect::Type) -> String {
    let member = |member: coroner_inspect::Member| {
        format!("{}@{}:{}", member.name.clone().unwrap(), member.offset(), member.ty.size().unwrap())
    };
    match ty.kind() {
        TypeKind::Pointer(target) => format!("*{}", read_type(target)),
        TypeKind::Array(element, length) => format!("[{}; {}]", read_type(element), length.unwrap()),
        TypeKind::Struct => format!("{{{}}}", ty.members().into_iter().map(member).collect::<Vec<_>>().join(" ")),
        _ => "int".into(),
    }
}

/// What must be seen at an address: the frames, and the variables of the innermost.
type View = (Vec<(String, Site)>, Vec<(String, String)>);

fn build(program: &Program, are_rows_reversed: bool) -> (Vec<u8>, Vec<(u64, View)>) {
    let (mut unit, mut object, mut views) = (unit(program.arch), object(BinaryFormat::Elf, program.arch), Vec::new());
    let (types, files) = (describe_types(program, &mut unit), ["0", "1", "2"].map(|name| unit.file(name)));
    let place = |(file, line, column): Site| Place::new(files[file], line, column);
    let callee = unit.function("callee", Type::VOID, place((0, 1, 0)), Linkage::Private);
    for (number, function) in program.functions.iter().enumerate() {
        let (name, size) = (format!("f{number}"), function.rows.iter().map(|row| 4 * row.0).sum::<u32>());
        let symbol = add_function(&mut object, &name, &vec![0; size as usize]);
        let handle = unit.function(
            &name,
            types[number % types.len()].0,
            place(function.rows[0].2),
            [Linkage::Public, Linkage::Private][number % 2],
        );
        unit.code(handle, &name, size);
        unit.step(handle, 0, Step::Frameless);
        let mut scopes: Vec<(Scope, usize, Option<Site>)> = vec![(handle.into(), 0, None)];
        for (parent, call) in &function.scopes {
            let (parent, outer) = (parent.index(scopes.len()), parent.get(&scopes).0);
            scopes.push((
                if let Some(call) = call { unit.inlined_call(outer, callee, place(*call)) } else { unit.block(outer) },
                parent,
                *call,
            ));
        }
        for (number, (scope, ty, moves)) in function.variables.iter().enumerate() {
            let variable = unit.local(
                scope.get(&scopes).0,
                &format!("v{}", ty.index(1000) * 100 + number),
                ty.get(&types).0,
                place(function.rows[number % function.rows.len()].2),
            );
            moves.iter().for_each(|at| {
                unit.locate_from(
                    variable,
                    4 * at.index(size as usize / 4) as u32,
                    Location::Frame(at.index(999) as i64),
                )
            });
        }
        let (mut offset, mut rows) = (0, Vec::new());
        for &(length, scope, mut site) in &function.rows {
            rows.push((scope.get(&scopes).0, offset, place(site)));
            let (mut view, mut current): (View, _) = (Default::default(), scope.index(scopes.len()));
            loop {
                let own = function
                    .variables
                    .iter()
                    .enumerate()
                    .filter(|(_, (scope, ..))| view.0.is_empty() && scope.index(scopes.len()) == current);
                view.1.extend(own.map(|(number, (_, ty, _))| {
                    (format!("v{}", ty.index(1000) * 100 + number), ty.get(&types).2.clone())
                }));
                view.0.extend(scopes[current].2.map(|call| ("callee".into(), std::mem::replace(&mut site, call))));
                if current == 0 {
                    break view.0.push((name.clone(), site));
                }
                current = scopes[current].1;
            }
            view.1.sort();
            views.extend(
                [offset, offset + 4 * length - 1].map(|at| (object.symbol(symbol).value + u64::from(at), view.clone())),
            );
            offset += 4 * length;
        }
        if are_rows_reversed {
            rows.reverse();
        }
        rows.into_iter().for_each(|(scope, offset, place)| unit.row(scope, offset, place));
    }
    unit.write_object(&mut object).unwrap();
    (object.write().unwrap(), views)
}

fn read(info: &DebugInfo, address: u64) -> View {
    let frames = info.frames_at(FileAddress(address)).into_iter().map(|frame| {
        let place = frame.location.unwrap();
        (
            frame.name().unwrap(),
            (place.file.name().to_str().unwrap().parse().unwrap(), place.line.unwrap(), place.column.unwrap_or(0)),
        )
    });
    let mut variables: Vec<_> = info
        .variables_at(FileAddress(address))
        .iter()
        .map(|variable| (variable.name(), read_type(variable.ty())))
        .collect();
    variables.sort();
    (frames.collect(), variables)
}

proptest! {
    #![proptest_config(Config { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 50, ..Config::default() })]

    #[test]
    fn the_reader_sees_what_the_producer_was_told(program in programs()) {
        let (sandbox, (bytes, views)) = (Sandbox::default(), build(&program, false));
        prop_assert!(bytes == build(&program, true).0);
        sandbox.write("in.o", bytes);
        sandbox.shell("ld.lld-19 -e f0 -Ttext=0x100000 in.o -o out");
        sandbox.assert_valid_dwarf("out");
        let info = DebugInfo::open(sandbox.path("out")).unwrap();
        for (offset, view) in views {
            prop_assert_eq!(read(&info, 0x10_0000 + offset), view);
        }
        prop_assert!(Lint::new(&info).unwrap().is_clean());
    }
}
