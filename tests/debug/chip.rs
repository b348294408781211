//! A board in QEMU: alone, over a serial line, and in one group with programs of the host.

use testkit::{Run, Running, assert_in_order, line_of, wait_until};

use crate::rig::{Rig, Way, serial_line};

const BOARD: &str = include_str!("programs/board.c");
const HOST: &str = include_str!("programs/host.c");

fn with_board(stub: &str) -> (Rig, Running) {
    let rig = Rig::new(Way::Local, HOST, "");
    rig.sandbox.write("board.ld", "SECTIONS { .text 0 : { *(.vectors) *(.text*) } .bss 0x20000000 : { *(.bss*) } }");
    rig.sandbox.compile("arm-none-eabi-gcc -mcpu=cortex-m7 -g -nostdlib -e main -Tboard.ld", "board.c", BOARD);
    let options =
        format!("-M mps2-an500 -display none -kernel board -S -gdb {stub} -serial unix:uart,server=on,wait=off");
    let qemu = rig.sandbox.command("qemu-system-arm").args(options.split(' ')).start();
    wait_until("qemu listens", || {
        rig.sandbox.path("uart").exists() && (stub.starts_with('/') || rig.sandbox.path("stub").exists())
    });
    (rig, qemu)
}

#[test]
fn firmware_is_stepped_and_its_fault_is_explained() {
    let [(near, _near), (far, _far)] = serial_line(|_, _| {});
    for (stub, address) in [("unix:stub,server=on,wait=off", "stub"), (&far, &near)] {
        let (rig, _qemu) = with_board(stub);
        let _host = rig.sandbox.command("./program").start();
        let script = "break answer\nwatch served\ncontinue\nbt\ncontinue\nfinish\nnext\np reply\nx/wx 0xe000ed14\ndelete\ncontinue\nbt
            monitor info status";
        assert_in_order(
            &rig.batch(script, &["--gdb", address, "--elf", "board"]),
            &[
                "Breakpoint 1, answer (request=21)",
                "#1 ",
                "main",
                "Old value = 0\nNew value = 1",
                "Value returned is $1 = 42",
                "$2 = 42",
                "0x00000210",
                "crash: division by zero: `request` is 0",
                &format!("board.c:{}", line_of(BOARD, "// fault")),
                "on_fault",
                "<exception>",
                "answer (request=0)",
                "paused",
            ],
        );
    }
}

#[test]
fn a_host_program_a_remote_one_and_their_firmware_halt_together() {
    let (rig, _qemu) = with_board("unix:stub,server=on,wait=off");
    rig.sandbox.compile(
        "gcc -g",
        "idle.c",
        "int main(void) {\nfor (volatile long turns = 0;;) {\nturns++;\nturns++;\n}}",
    );
    let _server = rig.serve(&["--", "./idle"]);
    let script = format!(
        "break {}
         target remote stub board
         break answer
         target connect ticket
         break main
         continue
         sync 1 2 3
         continue
         info targets
         p request
         target 1
         bt -1
         continue
         p reply
         target 2
         p served
         unsync
         continue &
         target 1
         sync next
         info targets
         target 2
         interrupt",
        rig.at("got")
    );
    assert_in_order(
        &rig.batch(&script, &["--", "./program"]),
        &[
            "[target 3] Breakpoint 3, main",
            "[target 2] Breakpoint 2, answer (request=21)",
            "[target 1] Paused",
            "[target 3] Paused",
            "1 ./program (x86_64, in sync with 2, 3): stopped",
            "* 2 GDB server stub (arm, in sync with 1, 3): stopped in answer",
            "$1 = 21",
            "in main () at program.c",
            "[target 1] Breakpoint 1, main",
            "[target 2] Paused",
            "$2 = 42",
            "$3 = 1",
            "usleep(1)",
            "2 GDB server stub (arm): running",
            "idle.c",
            "[target 2] Paused",
        ],
    );
}
