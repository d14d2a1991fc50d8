use pivm_bytecode::disasm::disassemble;
use pivm_bytecode::{Constant, Label};

use crate::sample;

#[test]
fn code_stands_beside_its_source() {
    insta::assert_snapshot!(disassemble(&sample::module()));
}

#[test]
fn long_text_is_cropped_and_cannot_drive_the_terminal() {
    let mut module = sample::module();
    let noise = "é\x1b".repeat(10_000);
    module.constants[0] = Constant::String(noise.clone());
    module.units[0].name = noise.clone();
    let file = &mut module.debug.as_mut().unwrap().files[0];
    file.text = file.text.replace('\n', " ") + &noise;
    let listing = disassemble(&module.verify().unwrap());
    assert!(listing.lines().all(|line| line.chars().count() < 200 && !line.contains('\x1b')), "{listing}");
}

#[test]
fn an_invalid_module_can_still_be_read() {
    let mut module = sample::module();
    module.constants.clear();
    module.units[2].start = Label(99);
    module.debug.as_mut().unwrap().files[0].text.truncate(2);
    assert!(disassemble(&module).contains("New           r0, <missing 0>"));
}
