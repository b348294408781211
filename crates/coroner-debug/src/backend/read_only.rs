//! The back end of a dump, whose target has all there is to read.

use std::ops::Range;
use std::time::Duration;

use coroner_inspect::Thread;
use coroner_inspect::engine::Live;

use super::{Backend, Event, Hints, Release, Resume, Survey, Trap};
use crate::Result;

pub(crate) struct ReadOnly;

fn refuse<T>() -> Result<T> {
    Err("this is a dump, which can only be looked at".into())
}

impl Backend for ReadOnly {
    fn describe(&mut self) -> Result<Live> {
        refuse()
    }

    fn survey(&mut self) -> Result<Survey> {
        refuse()
    }

    fn read(&mut self, _: &[Range<u64>]) -> Result<Vec<Vec<u8>>> {
        refuse()
    }

    fn write(&mut self, _: u64, _: &[u8]) -> Result {
        refuse()
    }

    fn write_registers(&mut self, _: &Thread) -> Result {
        refuse()
    }

    fn insert(&mut self, _: Trap, _: &Hints) -> Result {
        refuse()
    }

    fn remove(&mut self, _: Trap) -> Result {
        refuse()
    }

    fn resume(&mut self, _: &Resume) -> Result {
        refuse()
    }

    fn wait(&mut self, _: Duration) -> Result<Option<Event>> {
        Ok(None)
    }

    fn interrupt(&mut self) -> Result {
        refuse()
    }

    fn release(&mut self, _: Release) -> Result {
        refuse()
    }
}
