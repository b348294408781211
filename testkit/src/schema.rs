use serde_json::Value;

use crate::Report;

impl Report {
    /// Fails unless it is as `docs/report.schema.json` says.
    pub fn assert_fits_schema(&self) {
        let schema = serde_json::from_str(&crate::project_file("docs/report.schema.json")).unwrap();
        conforms(self, &schema, &schema, "report");
    }
}

/// Checks the parts of JSON Schema that the report's schema uses, and that no field is left out of it.
fn conforms(value: &Value, schema: &Value, root: &Value, path: &str) {
    if let Some(name) = schema["$ref"].as_str() {
        return conforms(value, root.pointer(&name[1..]).unwrap(), root, path);
    }
    let kind = ["null", "boolean", "integer", "string", "array", "object"][[
        value.is_null(),
        value.is_boolean(),
        value.is_number(),
        value.is_string(),
        value.is_array(),
        true,
    ]
    .iter()
    .position(|&is| is)
    .unwrap()];
    assert!(
        schema["type"] == kind || schema["type"].as_array().is_some_and(|kinds| kinds.contains(&kind.into())),
        "{path} is {kind}"
    );
    assert!(
        schema["examples"].as_array().is_none_or(|known| value.is_null() || known.contains(value)),
        "{path} is {value}"
    );
    value.as_array().into_iter().flatten().for_each(|item| conforms(item, &schema["items"], root, path));
    for (name, field) in value.as_object().into_iter().flatten() {
        conforms(
            field,
            schema["properties"].get(name).unwrap_or(&schema["additionalProperties"]),
            root,
            &format!("{path}.{name}"),
        );
    }
    let required = schema["required"].as_array().into_iter().flatten().filter(|_| value.is_object());
    required.for_each(|name| assert!(value.get(name.as_str().unwrap()).is_some(), "{path} lacks {name}"));
}
