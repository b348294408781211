//! What the handler and the host must both keep from a terminal.

/// Control characters can drive a terminal, and directional overrides can disguise text.
#[doc(hidden)]
#[inline]
pub fn is_unsafe_to_show(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
