//! Messages call a standard type what programs call it.

use pivm_bytecode::origin;
use pivm_compiler::Options;
use pivm_driver::Standard;

#[test]
fn every_alias_of_a_private_type_is_its_public_name() {
    let name = |text: &'static str| text.split(['<', ' ']).next().unwrap();
    let mut aliases = 0;
    for module in pivm_stdlib::names() {
        let lines = pivm_stdlib::source(module).unwrap().lines();
        for (public, private) in lines.filter_map(|line| line.strip_prefix("pub alias ")?.split_once(" = ")) {
            assert_eq!(origin::public_name(origin::standard(module), name(private)), name(public));
            aliases += 1;
        }
    }
    assert!(aliases >= 1);
}

#[test]
fn a_type_error_has_the_public_name() {
    for (source, found) in [
        ("import map proc Main = print(1 + map::insert(map::empty(), 1, true))", "`Map<Int, Bool>`"),
        ("import map proc Main = print(map::size([1]))", "`Map<"),
        ("import supervisor proc Main = supervisor::Supervise(3, proc() { 0 })", "`Policy`"),
    ] {
        let failure = pivm_compiler::compile("test.pi", source, &mut Standard, &Options::default());
        let text = failure.err().unwrap().to_string();
        assert!(text.contains(found) && !text.contains("Counted") && !text.contains("Rules"), "{text}");
    }
    let own = "type Counted = C proc Main = print(1 + C)";
    let failure = pivm_compiler::compile("test.pi", own, &mut Standard, &Options::default());
    assert!(failure.err().unwrap().to_string().contains("`Counted`"));
}
