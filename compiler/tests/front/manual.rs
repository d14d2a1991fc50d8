//! The examples of the language manual compile. Running them, and those with imports, is left to the tests of `pivm`.

use crate::accepts;

pub fn examples() -> Vec<&'static str> {
    let blocks = include_str!("../../../docs/language.md").split("```pi\n").skip(1);
    blocks
        .map(|block| block.split("```").next().unwrap())
        .filter(|text| !text.contains("\nimport "))
        .collect()
}

#[test]
fn every_example_compiles() {
    assert!(examples().len() > 5);
    examples().into_iter().for_each(accepts);
}
