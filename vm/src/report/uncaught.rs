//! An event that nothing caught: what it was, its source line, and the calls that led there.

use std::fmt;

use pivm_bytecode::Label;

use super::{Site, Sites};

#[derive(Clone, Debug)]
pub struct Uncaught {
    /// Whether the event is a `Fault`.
    pub fault: bool,
    /// The text of a fault, or else the event as it would be written.
    pub message: String,
    pub site: Site,
    /// The source line, and under it marks for the part that raised.
    excerpt: Option<(String, String)>,
    /// The calls in progress, innermost first, each with how often it repeats. Tail calls leave none.
    pub calls: Vec<(Site, usize)>,
    /// Calls beyond those.
    omitted: usize,
    /// Where the process was started.
    pub origin: Option<Site>,
}

const CALLS_SHOWN: usize = 20;

/// Characters of the source line on each side of the place.
const MARGIN: usize = 80;

impl Uncaught {
    pub(crate) fn new(
        sites: &Sites<'_>,
        fault: bool,
        message: String,
        position: Label,
        calls: impl Iterator<Item = Label>,
        origin: Option<Label>,
    ) -> Self {
        let (mut runs, mut omitted) = (Vec::<(Label, usize)>::new(), 0);
        for call in calls {
            let full = runs.len() == CALLS_SHOWN;
            match runs.last_mut() {
                Some((last, times)) if *last == call && omitted == 0 => *times += 1,
                _ if full => omitted += 1,
                _ => runs.push((call, 1)),
            }
        }
        let site = sites.site(position);
        Self {
            fault,
            message,
            excerpt: excerpt(sites, position, &site),
            site,
            calls: runs.into_iter().map(|(call, times)| (sites.site(call), times)).collect(),
            omitted,
            origin: origin.map(|origin| sites.site(origin)),
        }
    }
}

fn excerpt(sites: &Sites<'_>, position: Label, site: &Site) -> Option<(String, String)> {
    let (span, before) = (sites.span(position)?, site.place.as_ref()?.column - 1);
    let skipped = before.saturating_sub(MARGIN);
    let visible = |c: char| if c.is_control() { ' ' } else { c };
    let line: String =
        sites.places.as_ref()?.line(span)?.chars().skip(skipped).take(2 * MARGIN).map(visible).collect();
    let indent = before - skipped;
    let ends = line.chars().skip(indent).scan(0, |bytes, c| {
        *bytes += c.len_utf8();
        Some(*bytes)
    });
    let width = ends.take_while(|&end| end <= span.range().len()).count();
    Some((line, " ".repeat(indent) + &"^".repeat(width.max(1))))
}

impl fmt::Display for Uncaught {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let at = |site: &Site| if site.place.is_some() { format!("at {site}") } else { site.to_string() };
        write!(
            f,
            "{}: {}\n  {}",
            if self.fault { "fault" } else { "uncaught event" },
            self.message,
            at(&self.site)
        )?;
        if let Some(((line, marks), place)) = self.excerpt.as_ref().zip(self.site.place.as_ref()) {
            let number = place.line.to_string();
            write!(f, "\n    {number} | {line}\n    {} | {marks}", " ".repeat(number.len()))?;
        }
        for (site, times) in &self.calls {
            write!(f, "\n  called {}", at(site))?;
            if *times > 1 {
                write!(f, " ({times} times)")?;
            }
        }
        if self.omitted > 0 {
            write!(f, "\n  and {} more calls", self.omitted)?;
        }
        if let Some(origin) = &self.origin {
            write!(f, "\n  process started {}", at(origin))?;
        }
        Ok(())
    }
}
