//! The built-in functions, and values as text.

use std::borrow::Cow;

use pivm_bytecode::Builtin;

use super::{Context, Stream};
use crate::control::Halt;
use crate::program::{Shown, brief, write_scalar};
use crate::value::check::{integer, truth};
use crate::value::{Abort, Value};

/// A larger buffer is not kept, since no limit counts it.
const MAX_SCRATCH_BYTES: usize = 1024;

/// Bytes shown of each side of a comparison that was asserted.
const SIDE: usize = 200;

impl Context {
    #[inline(never)]
    pub(crate) fn builtin(&mut self, builtin: Builtin, arg: &Value) -> Result<Value, Abort> {
        self.called = true;
        match builtin {
            Builtin::Print | Builtin::Eprint => {
                let text = self.text(arg)?;
                self.write(if builtin == Builtin::Print { Stream::Out } else { Stream::Err }, &text)?;
            }
            Builtin::Show => {
                let mut text = String::new();
                self.show(arg, &mut text)?;
                return Ok(Value::string(&text));
            }
            Builtin::Exit => {
                let code = integer(arg)?;
                let unfit = |_| Abort::fault(format!("an exit code is from 0 to 255, not {code}"));
                return Err(Halt::Exit(code.try_into().map_err(unfit)?).into());
            }
            Builtin::Fail => return Err(Abort::fault(self.text(arg)?)),
            Builtin::Assert => match arg.fields() {
                // A comparison that has failed.
                [a, sign, b] => {
                    let [a, b] = [a, b].map(|side| brief(&self.program, side, SIDE));
                    return Err(Abort::fault(format!("assertion failed: {a} {} {b}", self.text(sign)?)));
                }
                _ if truth(arg)? => {}
                _ => return Err(Abort::fault("assertion failed")),
            },
        }
        Ok(Value::UNIT)
    }

    /// Appends the value as it would be written in source.
    pub fn show(&mut self, value: &Value, out: &mut String) -> Result<(), Abort> {
        if value.as_int().is_some() {
            write_scalar(value, out);
            return self.spend(1);
        }
        let program = self.program.clone();
        let (mut shown, mut written) = (Shown::new(&program, value), out.len());
        while shown.advance(out) {
            self.check_length(out.len())?;
            self.scan(out.len() - std::mem::replace(&mut written, out.len()))?;
        }
        Ok(())
    }

    /// The value as `print` shows it.
    pub fn text<'v>(&mut self, value: &'v Value) -> Result<Cow<'v, str>, Abort> {
        if let Some(text) = value.as_str() {
            return Ok(text.into());
        }
        let mut text = String::new();
        self.show(value, &mut text)?;
        Ok(text.into())
    }

    /// A first part that can grow in place does, so `"{all}{more}"` costs what `all ++ more` does.
    #[inline(never)]
    pub(crate) fn format(&mut self, mut parts: &mut [Value]) -> Result<Value, Abort> {
        let is_append = parts.first().is_some_and(Value::is_appendable);
        let start = if is_append { parts.split_off_first_mut().map(Value::take) } else { None };
        let mut text = std::mem::take(&mut self.scratch);
        for part in parts {
            match part.as_str() {
                Some(part) => {
                    self.check_length(text.len() + part.len())?;
                    self.scan(part.len())?;
                    text.push_str(part);
                }
                None => self.show(part, &mut text)?,
            }
        }
        let result = match start {
            Some(mut start) => self.append(&mut start, &text).map(|()| start),
            None => Ok(Value::string(&text)),
        };
        if text.capacity() <= MAX_SCRATCH_BYTES {
            text.clear();
            self.scratch = text;
        }
        result
    }
}
