//! What triage needs of a crash, which is quicker to find than its report.

use super::{Report, signature};
use crate::Target;
use crate::diagnose::Crash;
use crate::text::hex;

pub(crate) struct Gist {
    pub signature: String,
    /// The program's name and build id.
    pub build: (String, Option<String>),
}

impl Gist {
    pub fn new(target: &Target) -> Self {
        let signature = match target.saved().is_none().then(|| Crash::find(target)).flatten() {
            Some(crash) => signature::compute(&crash.cause(), &crash.stack),
            None => Report::new(target).signature,
        };
        let chip = || ("firmware".into(), target.dump().and_then(|dump| dump.build_id.as_deref()).map(hex));
        let program = target.executable().map(|program| (program.name(), program.build_id().map(hex)));
        Self { signature, build: program.or_else(|| target.dump().map(|_| chip())).unwrap_or(("unknown".into(), None)) }
    }
}

impl Report {
    /// Such as "left_key at tree.c:5:41".
    pub(crate) fn blamed_place(&self) -> String {
        let frame = &self.threads[0].frames[self.threads[0].blamed];
        format!("{} at {}", frame.name(), self.place.clone().unwrap_or_else(|| frame.place()))
    }
}
