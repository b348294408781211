//! Compares what is promised to users with the snapshots in `api/`: each is a sorted list of facts.

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::Value;
use testkit::{Run, Sandbox, project_file, workspace};

use crate::{Outcome, cargo, execute, target_directory};

const CRATES: [&str; 8] = ["build", "core", "debug", "emit", "firmware", "inspect", "profile", "runtime"];
const HEADERS: [&str; 4] = [
    "runtime/include/coroner.h",
    "emit/include/coroner_emit.h",
    "firmware/include/coroner_firmware.h",
    "debug/include/coroner_plugin.h",
];

type Facts = BTreeSet<String>;

fn one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// `text` without what lies from each `start` to the next `end`.
fn without(text: &str, start: &str, end: &str) -> String {
    let mut pieces = text.split(start);
    pieces.next().into_iter().chain(pieces.filter_map(|piece| Some(piece.split_once(end)?.1))).collect()
}

/// The declarations on each of rustdoc's pages, but for the implementations that all types get.
fn rust(folder: &Path, path: &str, facts: &mut Facts) {
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let (Some((_, item)), Ok(page)) =
            (name.trim_end_matches(".html").split_once('.'), std::fs::read_to_string(entry.path()))
        else {
            rust(&entry.path(), &format!("{path}::{name}"), facts);
            continue;
        };
        let page = page.split("id=\"blanket-implementations\"").next().unwrap_or_default();
        let page = without(page, "<summary class=\"hideme\">", "</summary>");
        let between = |start: &'static str, end: &'static str| {
            page.split(start).skip(1).filter_map(move |rest| Some(rest.split_once(end)?.0))
        };
        let plain = |html| {
            one_line(&without(html, "<", ">"))
                .replace("&lt;", "<")
                .replace("&gt;", ">")
                .replace("&quot;", "\"")
                .replace("&amp;", "&")
        };
        // A field or a variant is a fact of its own, so that adding one is no change.
        for declaration in between("class=\"rust item-decl\">", "</pre>").map(plain) {
            let end = if name.starts_with("constant") { " = " } else { " {" };
            facts.extend(declaration.split(end).next().map(|head| format!("{path}::{item}: {head}")));
        }
        let members = between("class=\"code-header\">", "</h")
            .chain(between("class=\"anchor field\">§</a>", "</span>"))
            .map(plain);
        let is_promised = |text: &String| {
            (!text.starts_with("fn ") || name.starts_with("trait"))
                && !["Freeze", "Unpin", "UnwindSafe", "Structural", "> !", "impl !"]
                    .iter()
                    .any(|word| text.contains(word))
        };
        facts.extend(members.filter(is_promised).map(|text| format!("{path}::{item}: {text}")));
    }
}

fn c(header: &str) -> impl Iterator<Item = String> {
    let text = without(&project_file(&format!("crates/coroner-{header}")), "/*", "*/").replace("\\\n", "");
    let (directives, code): (Vec<_>, Vec<_>) = text.lines().partition(|line| line.starts_with('#'));
    let macros = directives.into_iter().filter_map(|line| line.strip_prefix("#define ")).map(|rest| {
        match rest.split_once(')') {
            Some((head, _)) if !head.split('(').next().unwrap_or_default().contains(' ') => format!("#define {head})"),
            _ => format!("#define {rest}"),
        }
    });
    let (mut declarations, mut depth) = (vec![String::new()], 0);
    for character in code.join(" ").replace("extern \"C\" {", "").chars() {
        depth = (depth + i32::from(character == '{') - i32::from(character == '}')).max(0);
        declarations.last_mut().into_iter().for_each(|last| last.push(character));
        declarations.extend((depth == 0 && matches!(character, ';' | '}')).then(String::new));
    }
    let is_private = |text: &String| text.contains("_(") || text.contains("_ ") || text.len() < 4;
    Vec::from_iter(macros.chain(declarations).map(|text| one_line(&text)).filter(|text| !is_private(text))).into_iter()
}

fn commands(coroner: &dyn Fn(&str) -> String, command: &str, facts: &mut Facts) {
    let mut is_among_commands = false;
    for line in coroner(&format!("{command} -h")).lines() {
        is_among_commands = line == "Commands:" || (is_among_commands && !line.is_empty());
        let form = line.trim().split("  ").next().unwrap_or_default();
        let values = line
            .split_once("[possible values: ")
            .into_iter()
            .flat_map(|(_, rest)| rest.split(']').take(1).flat_map(|list| list.split(", ")));
        if is_among_commands && line.starts_with("  ") && form != "help" {
            commands(coroner, &format!("{command} {form}"), facts);
        } else if line.starts_with("  ") && form.starts_with(['-', '<', '[']) {
            facts.extend(
                [""].into_iter().chain(values).map(|value| one_line(&format!("coroner {command}: {form} {value}"))),
            );
        }
    }
}

/// Of a schema, all but its prose; of a document, the paths.
fn json(path: &str, value: &Value, is_schema: bool, facts: &mut Facts) {
    match value {
        Value::Object(fields) => {
            // A report within a document has its schema.
            let kept = fields.iter().filter(|(name, _)| *name != if is_schema { "description" } else { "report" });
            kept.for_each(|(name, field)| json(&format!("{path}.{name}"), field, is_schema, facts));
        }
        Value::Array(items) if !items.is_empty() => {
            items.iter().for_each(|item| json(&format!("{path}[]"), item, is_schema, facts))
        }
        _ if is_schema => _ = facts.insert(format!("{path} = {value}")),
        _ => _ = facts.insert(path.trim_end_matches("[]").into()),
    }
}

fn gather() -> Outcome<[(&'static str, Facts); 4]> {
    let [mut of_rust, mut of_commands, mut of_json] = Default::default();
    let folder = |name| target_directory().join(format!("doc/coroner_{name}"));
    let mut doc = cargo("doc --quiet --no-deps --locked --workspace --lib");
    execute(doc.env("RUSTDOCFLAGS", "-D warnings"))?;
    CRATES.into_iter().for_each(|name| rust(&folder(name), &format!("coroner_{name}"), &mut of_rust));

    let (sandbox, program) = (Sandbox::default(), target_directory().join("debug/coroner"));
    let coroner = |arguments: &str| {
        sandbox.command(&program).env("COLUMNS", "999").args(arguments.split_whitespace()).finish().out
    };
    commands(&coroner, "", &mut of_commands);
    let parse = |text: &str| serde_json::from_str(text).map_err(|error| format!("{error}: {text}"));
    json("report", &parse(&project_file("docs/report.schema.json"))?, true, &mut of_json);
    sandbox.compile("cc -g", "tree.c", &project_file("examples/crash/tree.c"));
    sandbox.compile("cc -g -w", "leak.c", "int main(void) { return !malloc(1); }");
    sandbox.compile(
        "cc -g -fno-asynchronous-unwind-tables",
        "bare.c",
        &project_file("examples/crash/tree.c").replace("2}", "3}"),
    );
    sandbox.shell("objcopy -R .debug_frame bare");
    coroner("run --dump dump ./tree");
    coroner("run --dump other ./bare");
    let documents = [
        ("heap", "-o /dev/stdout ./leak"),
        ("triage", "dump leak.c"),
        ("check", "bare"),
        ("dump info", "dump"),
        ("dump compare", "dump other"),
    ];
    for (command, arguments) in documents {
        json(command, &parse(&coroner(&format!("{command} --format json {arguments}")))?, false, &mut of_json);
    }
    Ok([
        ("rust", of_rust),
        ("c", HEADERS.into_iter().flat_map(c).collect()),
        ("commands", of_commands),
        ("json", of_json),
    ])
}

/// The command must have been built. With `accepts`, what is new is recorded; what is gone never is.
pub fn check(accepts: bool) -> Outcome {
    let mut problems = Vec::new();
    for (name, found) in gather()? {
        let path = workspace().join(format!("api/{name}.txt"));
        let promised: Facts = std::fs::read_to_string(&path).unwrap_or_default().lines().map(Into::into).collect();
        problems.extend(promised.difference(&found).map(|fact| format!("gone, which breaks users: {fact}")));
        if accepts {
            let all: String = promised.union(&found).map(|fact| format!("{fact}\n")).collect();
            std::fs::write(&path, all).map_err(|error| format!("{}: {error}", path.display()))?;
        } else {
            problems.extend(
                found
                    .difference(&promised)
                    .map(|fact| format!("new; `cargo xtask api accept` promises it for good: {fact}")),
            );
        }
    }
    if problems.is_empty() { Ok(()) } else { Err(problems.join("\n")) }
}
