//! Passes keys on as they are typed.

use std::io::{self, Read};
use std::sync::mpsc::SyncSender;

use nix::sys::termios::{InputFlags, LocalFlags, SetArg, SpecialCharacterIndices, Termios, tcgetattr, tcsetattr};

use super::Event;

const CTRL_C: u8 = 3;

/// Restores the terminal when dropped.
pub(super) struct Keyboard(Option<Termios>);

impl Drop for Keyboard {
    fn drop(&mut self) {
        self.0.iter().for_each(|settings| _ = tcsetattr(io::stdin(), SetArg::TCSANOW, settings));
    }
}

pub(super) fn listen(events: SyncSender<Event>) -> Keyboard {
    let settings = tcgetattr(io::stdin()).ok();
    let is_terminal = settings.is_some();
    if let Some(mut raw) = settings.clone() {
        // Ctrl-C comes as a key, so that the terminal is restored on the way out.
        raw.local_flags.remove(LocalFlags::ICANON | LocalFlags::ECHO | LocalFlags::ISIG);
        raw.input_flags.remove(InputFlags::ICRNL | InputFlags::IXON);
        raw.control_chars[SpecialCharacterIndices::VMIN as usize] = 1;
        _ = tcsetattr(io::stdin(), SetArg::TCSANOW, &raw);
    }
    std::thread::spawn(move || {
        let mut buffer = [0; 256];
        while let Ok(size @ 1..) = io::stdin().read(&mut buffer) {
            let keys = &buffer[..size];
            _ = events.send(if is_terminal && keys.contains(&CTRL_C) {
                Event::Quit
            } else {
                Event::Typed(keys.to_vec())
            });
        }
    });
    Keyboard(settings)
}
