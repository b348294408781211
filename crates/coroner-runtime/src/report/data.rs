//! The tokens from which `coroner report` rebuilds enough of the process for a full report.

use coroner_core::Memory;
use coroner_core::journal::layout::IncidentSlot;
use coroner_core::token::{Kind, PREFIX, Record};

use super::Scene;
use super::keepsake::CHUNK;
use crate::arch::ELF_MACHINE;
use crate::os;
use crate::os::file::{File, MAX_PATH};
use crate::out::{Out, Show, With};
use crate::process::maps::{self, WRITE};
use crate::process::memory::OwnMemory;
use crate::process::modules::{Module, PT_LOAD};

const RED_ZONE: u64 = 128;
/// Of a larger frame, this much is kept at each end.
const FRAME_END: u64 = 512;
/// The budgets, in chunks, for the stack and for what it points to.
const STACK_CHUNKS: usize = 192;
const POINTEE_CHUNKS: usize = 96;
/// How much is kept on each side of where the program's initialised globals end and the others begin.
const GLOBALS: u64 = 512;
/// Beyond this many mappings, only those that something points into are listed.
const MAX_PLAIN_MAPPINGS: u64 = 64;

pub(super) fn command_line(buffer: &mut [u8; 512]) -> &[u8] {
    let size = File::open(c"/proc/self/cmdline").map_or(0, |file| file.read_at(0, buffer).len());
    buffer.iter_mut().filter(|byte| **byte == 0).for_each(|byte| *byte = b' ');
    buffer.get(..size).unwrap_or_default().trim_ascii_end()
}

pub(super) fn build_id(module: &Module, memory: &OwnMemory) -> Option<impl Show> {
    let mut id = [0; 64];
    let size = module.build_id(memory, &mut id).len();
    (size > 0)
        .then_some(With(move |out: &mut Out| id.iter().take(size).for_each(|&byte| out.digits(byte.into(), true, 2))))
}

/// Returns how many frames the memory reaches.
fn keep_stack(scene: &Scene) -> usize {
    let (kept, pointers) = (scene.kept, scene.stack.stack_pointers());
    let limit = kept.addresses().len() + STACK_CHUNKS;
    kept.keep(scene.stack_pointer().saturating_sub(RED_ZONE), 2 * RED_ZONE);
    let ends = pointers.iter().skip(1).copied().chain(pointers.last().map(|last| last.saturating_add(RED_ZONE)));
    let frames = pointers.iter().zip(ends).take_while(|_| kept.addresses().len() < limit).map(|(&start, end)| {
        // A signal frame may lead to another stack.
        let size = end.wrapping_sub(start).min(FRAME_END);
        kept.keep(start, size);
        kept.keep(end.wrapping_sub(size), size);
    });
    frames.fold(0, |count, ()| count + 1)
}

/// Follows pointers from the registers and the inner frames, a few steps deep.
fn keep_pointees(scene: &Scene) {
    fn follow(scene: &Scene, pointer: u64, depth: u32, limit: usize) {
        if scene.kept.addresses().len() < limit
            && scene.memory.is_readable(pointer)
            && !scene.kept.is_in_library(pointer)
        {
            scene.kept.keep(pointer, CHUNK);
            for offset in (0..CHUNK)
                .step_by(8)
                .filter(|_| depth > 0 && scene.kept.touches(&(pointer & !(CHUNK - 1)..pointer + 1)))
            {
                follow(scene, scene.memory.read_u64(pointer + offset).unwrap_or(0), depth - 1, limit);
            }
        }
    }
    let limit = scene.kept.addresses().len() + POINTEE_CHUNKS;
    // The C library's frames come first, but what they hold matters least.
    let executable = Module::executable(scene.memory);
    let is_own = |entry: &super::stack::Entry| {
        entry.number == 0 || executable.is_some_and(|own| own.contains(entry.location.pc))
    };
    let pointers = scene.stack.stack_pointers();
    for depth in 0..3 {
        for entry in scene.stack.entries().filter(is_own).take(4) {
            let Some(&[start, end]) = pointers.get(entry.number as usize..).and_then(<[u64]>::first_chunk) else {
                break;
            };
            let start = start.saturating_sub(if entry.number == 0 { RED_ZONE } else { 0 });
            for slot in (start.max(end.saturating_sub(FRAME_END)) / 8..end / 8).rev() {
                follow(scene, scene.memory.read_u64(slot * 8).unwrap_or(0), depth, limit);
            }
        }
        scene.registers().for_each(|(_, value)| follow(scene, value, depth, limit));
    }
}

fn keep_globals(scene: &Scene) -> Option<()> {
    let segments = Module::executable(scene.memory)?.segments(scene.memory);
    let data = segments.filter(|segment| segment.kind == PT_LOAD && segment.permissions & WRITE != 0).last()?;
    let border = data.range.start + data.file_size;
    let start = border.saturating_sub(GLOBALS).max(data.range.start);
    scene.kept.keep(start, (border + GLOBALS).min(data.range.end).saturating_sub(start));
    Some(())
}

/// Writes the tokens, with the first separator before the first and the second before each other.
pub(super) fn write(scene: &Scene, out: &mut Out, [first, between]: [&str; 2]) {
    let (memory, kept) = (scene.memory, scene.kept);
    kept.keep(scene.address, size_of::<IncidentSlot>() as u64);
    scene.incident.vector_registers.inspect(|&address| kept.keep(address, 416));
    let kept_frames = keep_stack(scene) as u64;
    keep_pointees(scene);
    keep_globals(scene);

    let count = core::cell::Cell::new(0);
    let mut emit = |kind, numbers, data: [&[u8]; 2]| {
        put!(out, if count.replace(count.get() + 1) == 0 { first } else { between }, PREFIX);
        Record { kind, process: os::process_id(), numbers, data }.encode(&mut |digit| out.byte(digit));
    };
    emit(
        Kind::Start,
        [scene.address, ELF_MACHINE, os::process_id().into(), 0],
        [os::thread_name(&mut [0; 16]), command_line(&mut [0; 512])],
    );
    Module::for_each(memory, &mut |module| {
        let numbers = [module.start, module.end, module.bias, module.is_executable().into()];
        emit(Kind::Module, numbers, [module.build_id(memory, &mut [0; 64]), module.path(memory, &mut [0; MAX_PATH])]);
    });
    for symbol in scene.stack.entries().filter_map(|entry| entry.location.registered()) {
        emit(Kind::Symbol, [symbol.address, symbol.size, 0, 0], [symbol.name.read(memory, &mut [0; 1024]), &[]]);
    }
    let (fault, mut listed) = (scene.incident.signal.and_then(|info| info.address), 0);
    maps::for_each(&mut |mapping| {
        let holds = |address: u64| mapping.range.contains(&address);
        let is_near_fault = fault
            .is_some_and(|fault| [fault.wrapping_sub(4096), fault, fault.wrapping_add(4096)].into_iter().any(holds));
        let is_used = scene.registers().any(|(_, value)| holds(value))
            || scene.stack.entries().any(|entry| holds(entry.location.pc));
        // The modules' files give their own mappings.
        let is_plain = listed < MAX_PLAIN_MAPPINGS && (mapping.path.is_empty() || mapping.permissions & WRITE != 0);
        if is_plain || is_near_fault || is_used || kept.touches(&mapping.range) {
            listed += 1;
            let path = if is_near_fault { mapping.path } else { &[] };
            emit(
                Kind::Region,
                [mapping.range.start, mapping.range.end, mapping.permissions, mapping.offset],
                [path, &[]],
            );
        }
        true
    });
    let runs = kept.addresses().chunk_by(|left, right| left.get() + CHUNK == right.get()).flat_map(|run| run.chunks(4));
    for run in runs {
        let (start, mut buffer) = (run.first().map_or(0, core::cell::Cell::get), [0; 4 * CHUNK as usize]);
        if let Some(bytes) = buffer.get_mut(..run.len() * CHUNK as usize)
            && memory.read(start, bytes).is_some()
        {
            emit(Kind::Memory, [start, 0, 0, 0], [bytes, &[]]);
        }
    }
    emit(Kind::End, [count.get(), scene.stack.depth().saturating_sub(kept_frames), 0, 0], [&[], &[]]);
}
