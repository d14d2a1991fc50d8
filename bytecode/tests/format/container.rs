use pivm_bytecode::container::{HEADER_BYTES, LoadError, MAGIC, decode, encode, is_pbc, seal};
use pivm_bytecode::disasm::disassemble;
use pivm_bytecode::interface::TypeId;
use pivm_bytecode::limits::MAX_PBC_BYTES;
use pivm_bytecode::{Constant, Instr};

use crate::sample;

fn file() -> Vec<u8> {
    encode(&sample::module())
}

fn refusal(bytes: &[u8]) -> LoadError {
    let error = decode(bytes).expect_err("the file should be refused");
    assert_eq!(error.to_string().lines().count(), 1);
    error
}

#[test]
fn a_module_round_trips() {
    let module = decode(&file()).unwrap();
    assert_eq!(*module, sample::module());
    assert_eq!(encode(&module), file());
}

#[test]
fn the_decoders_limit_admits_dense_payloads() {
    for count in [32_000, 33_000, 500_000, 530_000] {
        let mut module = sample::module();
        module.constants.extend(vec![Constant::String(String::new()); count]);
        assert_eq!(decode(&encode(&module)).unwrap().constants.len(), count + 3);
    }
}

#[test]
fn every_truncation_is_reported_as_one() {
    let file = file();
    for length in 0..file.len() {
        assert!(matches!(refusal(&file[..length]), LoadError::Truncated { found, .. } if found == length));
        assert_eq!(is_pbc(&file[..length]), length > 0);
    }
}

#[test]
fn every_flipped_bit_is_refused() {
    let mut file = file();
    for bit in 0..file.len() * 8 {
        file[bit / 8] ^= 1 << (bit % 8);
        let error = refusal(&file);
        assert!(bit / 8 < 12 || matches!(error, LoadError::Damaged(_)), "bit {bit}: {error}");
        file[bit / 8] ^= 1 << (bit % 8);
    }
}

#[test]
fn each_kind_of_bad_file_has_its_own_error() {
    assert!(!is_pbc(b"proc Main = 0"));
    assert_eq!(refusal(b"proc Main = 0"), LoadError::Foreign);
    assert_eq!(refusal(b"\x89PNG\r\n\x1a\n"), LoadError::Foreign);
    assert_eq!(refusal(&[MAGIC, 3u32.to_le_bytes()].concat()), LoadError::Newer(3));
    assert_eq!(refusal(&[file(), vec![0]].concat()), LoadError::Damaged("it is longer than its header says"));

    let mut large = vec![0; MAX_PBC_BYTES + 1];
    large[..HEADER_BYTES].copy_from_slice(&file()[..HEADER_BYTES]);
    assert_eq!(refusal(&large), LoadError::TooLarge);
    assert!(matches!(refusal(&large[..MAX_PBC_BYTES]), LoadError::Damaged(_)));

    let mut module = sample::module();
    module.code[5] = Instr::Tau;
    assert!(matches!(refusal(&encode(&module)), LoadError::Invalid(_)));
}

#[test]
fn a_malformed_payload_is_refused_despite_its_checksum() {
    let malformed = |payload: &[u8], cause| assert_eq!(refusal(&seal(payload)), LoadError::Malformed(cause));
    malformed(&[&file()[HEADER_BYTES..], &[0]].concat(), "bytes follow the module");
    malformed(&[1, 250], "an opcode or tag is unknown");
    malformed(&[0, 1, 1, 0xff], "a string is not UTF-8");
    malformed(&[1, 253, 0, 0, 0, 0, 1, 0, 0, 0], "a number is too large");
    // A terabyte of instructions, then a unit whose name is as long.
    let terabyte = [253, 0, 0, 0, 0, 0, 1, 0, 0];
    malformed(&terabyte, "the module runs past the end of the file");
    malformed(&[&[0, 1], &terabyte[..]].concat(), "the module runs past the end of the file");
}

/// A gigabyte is within bincode's limit, so only the borrowing of strings prevents the allocation.
#[test]
fn a_huge_length_anywhere_causes_no_large_allocation() {
    let mut module = sample::module();
    module.interface.entries[0].params.push(("n".into(), TypeId(0)));
    let payload = encode(&module).split_off(HEADER_BYTES);
    let gigabyte = [252, 0, 0, 0, 0x40];
    let mut refused = 0;
    for position in 0..payload.len() {
        let file = seal(&[&payload[..position], &gigabyte, &payload[position + 1..]].concat());
        let allocated = allocation_counter::measure(|| {
            if decode(&file).err() == Some(LoadError::Malformed("the module runs past the end of the file")) {
                refused += 1;
            }
        });
        assert!(allocated.bytes_max < 8 << 20, "{} bytes for a length at {position}", allocated.bytes_max);
    }
    assert!(refused > 20);
}

#[test]
fn resealed_mutations_reach_the_verifier_and_never_panic() {
    let payload = file().split_off(HEADER_BYTES);
    let (mut accepted, mut invalid) = (0, 0);
    for position in 0..payload.len() {
        for byte in (0..64).chain(248..=255) {
            let mut mutant = payload.clone();
            mutant[position] = byte;
            match decode(&seal(&mutant)) {
                Ok(module) => {
                    assert!(!disassemble(&module).contains("<missing"));
                    accepted += 1;
                }
                Err(LoadError::Invalid(_)) => invalid += 1,
                Err(error) => assert!(matches!(error, LoadError::Malformed(_))),
            }
        }
    }
    assert!(accepted > payload.len() && invalid > payload.len());
}
