//! The rules for debug information, which let reports slice the source and read frames without checks.

use super::code::arg;
use super::{Check, each, ensure, lookup};
use crate::{Module, Span};

pub(super) fn check(module: &Module) -> Check {
    let Some(debug) = &module.debug else { return Ok(()) };
    let span = |span: Span| match span {
        Span::NOWHERE => Ok(()),
        _ => slice(&lookup("file", &debug.files, span.file)?.text, span.start, span.end),
    };

    each("file", &debug.files, |_, file| {
        ensure!(file.comments.is_sorted(), "its comments are not sorted");
        file.comments.iter().try_for_each(|&(start, end)| slice(&file.text, start, end))
    })?;

    ensure!(debug.spans.len() == module.code.len(), "there is not one span for each instruction");
    each("span", &debug.spans, |_, &place| span(place))?;

    ensure!(debug.units.len() == module.units.len(), "there is not one source for each unit");
    each("unit source", &debug.units, |index, source| {
        span(source.span)?;
        ensure!(source.locals.is_sorted_by_key(|local| local.0), "its locals are not sorted");
        source.locals.iter().try_for_each(|&(_, value)| arg(module, &module.units[index], value))
    })?;

    ensure!(debug.actions.is_sorted_by_key(|action| action.position), "the action sources are not sorted");
    let mut units = &module.units[..];
    each("action source", &debug.actions, |_, action| {
        lookup("instruction", &module.code, action.position.0)?;
        while units.get(1).is_some_and(|next| next.start <= action.position) {
            units = &units[1..];
        }
        span(action.term)?;
        action.evaluated.iter().try_for_each(|&(place, value)| span(place).and(arg(module, &units[0], value)))
    })?;

    ensure!(debug.mentions.is_sorted_by_key(|mention| mention.span), "the mentions are not sorted");
    each("mention", &debug.mentions, |_, mention| span(mention.span))
}

fn slice(text: &str, start: u32, end: u32) -> Check {
    ensure!(
        text.get(start as usize..end as usize).is_some(),
        "bytes {start}..{end} are not text of the file"
    );
    Ok(())
}
