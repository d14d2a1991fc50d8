//! CAAL projects: JSON that holds a CCS program and the checks that its author saved with it.

use serde_json::Value;

use crate::Error;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Project {
    /// The program.
    pub ccs: String,
    pub properties: Vec<Property>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Property {
    pub kind: PropertyKind,
    pub comment: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PropertyKind {
    /// `process` satisfies `formula`. The `definitions` of its variables, each ending in `;`, may be empty.
    Formula { process: String, definitions: String, formula: String },
    /// `first` and `second` are related. In a preorder, `second` can do all that `first` can.
    Relation { relation: CaalRelation, weak: bool, first: String, second: String },
    /// A check that has no meaning for untimed CCS, by CAAL's name for it.
    Other(String),
    /// One that cannot be understood, and why.
    Invalid(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CaalRelation {
    Bisimulation,
    Simulation,
    SimulationEquivalence,
    TraceInclusion,
    TraceEquivalence,
}

impl Project {
    /// The project in `text`, or `None` if that is no JSON object. No program starts with a brace.
    pub fn parse(name: &str, text: &str) -> Result<Option<Self>, Error> {
        let text = text.trim_start_matches('\u{feff}');
        if !text.trim_start().starts_with('{') {
            return Ok(None);
        }
        let json: Value = serde_json::from_str(text).map_err(|error| {
            let cause = error.to_string();
            let cause = cause.split(" at line ").next().unwrap_or_default();
            let place = format!("{name}:{}:{}", error.line(), error.column().max(1));
            Error::file(place, format_args!("a CAAL project is JSON, and this is not: {cause}"))
        })?;
        if json["inputMode"].as_str().is_some_and(|mode| mode.eq_ignore_ascii_case("tccs")) {
            return Err(Error::file(name, "this CAAL project is in timed CCS, which is not supported"));
        }
        let Some(ccs) = json["ccs"].as_str() else {
            return Err(Error::file(name, "a CAAL project has its program as a string under `ccs`"));
        };
        let properties = match &json["properties"] {
            Value::Array(properties) => properties.iter().map(property).collect(),
            Value::Null => Vec::new(),
            _ => return Err(Error::file(name, "the `properties` of a CAAL project are a list")),
        };
        Ok(Some(Self { ccs: ccs.into(), properties }))
    }
}

fn property(json: &Value) -> Property {
    let option = |key: &str| json["options"][key].as_str().unwrap_or_default().to_owned();
    let class = json["className"].as_str().unwrap_or_default();
    // Early projects have the strength in the name of the class.
    let (strength, bare) = ["Weak", "Strong"]
        .into_iter()
        .find_map(|strength| Some((strength.to_lowercase(), class.strip_prefix(strength)?)))
        .unwrap_or_else(|| match &json["options"]["type"] {
            Value::Null => ("strong".into(), class),
            Value::String(strength) => (strength.clone(), class),
            other => (other.to_string(), class),
        });
    let relation = |relation| match &*strength.trim().to_lowercase() {
        known @ ("strong" | "weak") => PropertyKind::Relation {
            relation,
            weak: known == "weak",
            first: option("firstProcess"),
            second: option("secondProcess"),
        },
        _ => PropertyKind::Invalid(format!("the type of a {class} is `strong` or `weak`, not `{strength}`")),
    };
    let kind = match bare {
        "HML" => PropertyKind::Formula {
            process: option("process"),
            definitions: option("definitions"),
            formula: option("topFormula"),
        },
        "Bisimulation" => relation(CaalRelation::Bisimulation),
        "Simulation" => relation(CaalRelation::Simulation),
        "SimulationEquivalence" => relation(CaalRelation::SimulationEquivalence),
        "TraceInclusion" => relation(CaalRelation::TraceInclusion),
        "TraceEquivalence" => relation(CaalRelation::TraceEquivalence),
        _ => PropertyKind::Other(class.into()),
    };
    Property { kind, comment: option("comment") }
}
