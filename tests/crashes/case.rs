//! A program with one known bug. Lines such as `//@ kind: null_call` say what its report must hold,
//! and `// <- here` marks the failing line.

use std::path::{Path, PathBuf};

use testkit::{CLANG, CLANGXX, Report, Run, Sandbox};

pub struct Case {
    path: PathBuf,
    text: String,
}

pub enum Outcome {
    Right,
    /// Something is missing, or wrong but said to be only likely.
    Missed(String),
    Wrong(String),
}

impl Case {
    pub fn all() -> Vec<Self> {
        let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/crashes/programs");
        let read = |path: PathBuf| Self { text: std::fs::read_to_string(&path).unwrap(), path };
        let wanted = std::env::var("CRASHES").unwrap_or_default();
        let cases = directory.read_dir().unwrap().map(|entry| read(entry.unwrap().path()));
        cases.filter(|case| case.directive("kind").is_some() && case.name().contains(&wanted)).collect()
    }

    pub fn name(&self) -> &str {
        self.path.file_name().unwrap().to_str().unwrap()
    }

    fn directive(&self, key: &str) -> Option<&str> {
        self.text.lines().find_map(|line| line.strip_prefix("//@ ")?.strip_prefix(key)?.strip_prefix(": "))
    }

    /// The compiler of `family` for this program's language, if it has one.
    pub fn compiler(&self, family: &str) -> Option<String> {
        let compiler = match (family, self.path.extension()?.to_str()?) {
            ("gcc" | CLANG, "c") | ("rustc", "rs") => family,
            ("gcc", "cpp") => "g++",
            (CLANG, "cpp") => CLANGXX,
            _ => return None,
        };
        Some(compiler.to_owned())
    }

    pub fn mentions(&self, text: &str) -> bool {
        self.text.contains(text)
    }

    pub fn is_portable(&self) -> bool {
        // qemu-user can hang when another process sends its guest a SIGSEGV.
        self.directive("arch").is_none() && !self.name().starts_with("sent_segv")
    }

    pub fn build(&self, sandbox: &Sandbox, compiler: &str) {
        let common = if compiler.starts_with("rustc") { "-g -Awarnings" } else { "-g -w -pthread" };
        let mut words =
            [compiler, common, self.directive("flags").unwrap_or_default()].into_iter().flat_map(str::split_whitespace);
        sandbox.command(words.next().unwrap()).arg(&self.path).args(words).args(["-o", "program"]).succeed();
    }

    pub fn judge(&self, report: &Report) -> Outcome {
        let differs = |key: &&str| self.directive(key).is_some_and(|expected| expected != report.cause(key));
        let different: Vec<_> = ["kind", "expression", "member"].into_iter().filter(differs).collect();
        let mut complaints: Vec<_> = different.iter().map(|key| format!("{key} is {:?}", report.cause(key))).collect();
        if !report.cause("message").contains(self.directive("message").unwrap_or_default()) {
            complaints.push(format!("message is {:?}", report.cause("message")));
        }
        complaints.extend(self.misplaced(report));
        let is_false = different.iter().any(|key| !matches!(report.cause(key), "" | "unknown"));
        match complaints.join(", ") {
            all if all.is_empty() => Outcome::Right,
            all if is_false && report.cause("confidence") == "certain" => Outcome::Wrong(format!("CERTAIN: {all}")),
            all => Outcome::Missed(all),
        }
    }

    fn misplaced(&self, report: &Report) -> Option<String> {
        let is_named = |function: &str, name: &str| {
            function.match_indices(name).any(|(at, _)| {
                (at == 0 || function[..at].ends_with("::"))
                    && !function[at + name.len()..].starts_with(|next: char| next.is_alphanumeric() || next == '_')
            })
        };
        let mut frames = report.frames().iter();
        let find = |name| frames.find(|frame| is_named(frame["function"].as_str().unwrap_or_default(), name));
        let Some(found) = self.directive("frames")?.split(' ').map(find).collect::<Option<Vec<_>>>() else {
            return Some(format!("frames are {:?}", &report.functions()[..report.frames().len().min(16)]));
        };
        let marked = self.text.lines().position(|line| line.ends_with("// <- here"))? + 1;
        (found[0]["line"] != marked).then(|| format!("line is {}", found[0]["line"]))
    }
}
