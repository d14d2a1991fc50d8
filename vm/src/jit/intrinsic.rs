//! The functions of the standard module `math` that native code computes itself.

use cranelift_codegen::ir::Opcode;
use pivm_bytecode::module::Extern;

#[derive(Clone, Copy)]
pub enum Intrinsic {
    /// Of two integers.
    Bits(Opcode),
    Shift(Opcode),
    ToFloat,
    /// Rounds a float in this way, and gives an integer.
    Whole(Opcode),
    Round,
    Sqrt,
    Unary(extern "C" fn(f64) -> f64),
    Binary(extern "C" fn(f64, f64) -> f64),
}

/// A method of `f64` as a C function.
macro_rules! c_function {
    ($method:ident($($arg:ident),+)) => {{
        extern "C" fn function($($arg: f64),+) -> f64 {
            f64::$method($($arg),+)
        }
        function
    }};
}

pub const ROUND: extern "C" fn(f64) -> f64 = c_function!(round(x));

pub extern "C" fn remainder(a: f64, b: f64) -> f64 {
    a % b
}

impl Intrinsic {
    pub fn of(function: &Extern) -> Option<Self> {
        Some(match (function.name.strip_prefix("math::")?, function.arity) {
            ("bit_and", 2) => Self::Bits(Opcode::Band),
            ("bit_or", 2) => Self::Bits(Opcode::Bor),
            ("bit_xor", 2) => Self::Bits(Opcode::Bxor),
            ("shift_left", 2) => Self::Shift(Opcode::Ishl),
            ("shift_right", 2) => Self::Shift(Opcode::Sshr),
            ("to_float", 1) => Self::ToFloat,
            ("floor", 1) => Self::Whole(Opcode::Floor),
            ("ceil", 1) => Self::Whole(Opcode::Ceil),
            ("truncate", 1) => Self::Whole(Opcode::Trunc),
            ("round", 1) => Self::Round,
            ("sqrt", 1) => Self::Sqrt,
            ("exp", 1) => Self::Unary(c_function!(exp(x))),
            ("ln", 1) => Self::Unary(c_function!(ln(x))),
            ("sin", 1) => Self::Unary(c_function!(sin(x))),
            ("cos", 1) => Self::Unary(c_function!(cos(x))),
            ("tan", 1) => Self::Unary(c_function!(tan(x))),
            ("pow", 2) => Self::Binary(c_function!(powf(x, y))),
            ("atan2", 2) => Self::Binary(c_function!(atan2(y, x))),
            _ => return None,
        })
    }
}
