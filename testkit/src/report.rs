use std::ops::Deref;

use serde_json::Value;

/// A report in JSON.
#[derive(Debug)]
pub struct Report(Value);

impl Deref for Report {
    type Target = Value;

    fn deref(&self) -> &Value {
        &self.0
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

impl Report {
    /// Parses one.
    pub fn parse(json: impl AsRef<[u8]>) -> Self {
        let json = json.as_ref();
        Self(
            serde_json::from_slice(json)
                .unwrap_or_else(|error| panic!("{error} in: {}", String::from_utf8_lossy(json))),
        )
    }

    /// A text field of the cause, empty if it is null.
    pub fn cause(&self, field: &str) -> &str {
        text(&self["cause"][field])
    }

    /// The frames of the first thread, which is the one that crashed.
    pub fn frames(&self) -> &[Value] {
        self["threads"][0]["frames"].as_array().unwrap()
    }

    /// The functions of the first thread.
    pub fn functions(&self) -> Vec<&str> {
        self.frames().iter().map(|frame| text(&frame["function"])).collect()
    }

    /// The innermost frame of `function`.
    pub fn frame(&self, function: &str) -> &Value {
        let found = self.frames().iter().find(|frame| frame["function"] == function);
        found.unwrap_or_else(|| panic!("no frame of {function} in {:?}", self.functions()))
    }

    /// A variable of the innermost frame of `function`.
    pub fn variable(&self, function: &str, name: &str) -> &Value {
        let variables = self.frame(function)["variables"].as_array().unwrap();
        variables
            .iter()
            .rfind(|variable| variable["name"] == name)
            .unwrap_or_else(|| panic!("no {name} in {variables:#?}"))
    }

    /// The value of a variable, with each address replaced by `0x…`.
    pub fn value(&self, function: &str, name: &str) -> String {
        let mut parts = text(&self.variable(function, name)["value"]).split("0x");
        let first = parts.next().unwrap_or_default().to_owned();
        parts.fold(first, |all, part| all + "0x…" + part.trim_start_matches(|digit: char| digit.is_ascii_hexdigit()))
    }

    /// The strings of a list at the top of the report, one a line.
    pub fn lines(&self, field: &str) -> String {
        let list = if field == "evidence" { &self["cause"][field] } else { &self[field] };
        list.as_array().unwrap().iter().map(|line| format!("{}\n", text(line))).collect()
    }

    /// Fails unless `expected` are among the first thread's functions, next to each other and in order.
    #[track_caller]
    pub fn assert_calls(&self, expected: &[&str]) {
        let functions = self.functions();
        assert!(
            functions.windows(expected.len()).any(|window| window == expected),
            "{expected:?} is not in {functions:?}"
        );
    }
}
