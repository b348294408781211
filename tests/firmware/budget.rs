//! What the handler costs, and what it needs of a board.

use testkit::{Run, assert_contains};

use crate::chip::*;

/// Flash and RAM.
fn sizes(chip: &Chip) -> (u64, u64) {
    let table = chip.sandbox.shell("arm-none-eabi-size firmware.elf");
    let numbers: Vec<u64> = table.split_whitespace().filter_map(|word| word.parse().ok()).collect();
    (numbers[0] + numbers[1], numbers[1] + numbers[2])
}

#[test]
fn a_cortex_m3_pays_at_most_3_kb_of_flash_and_512_bytes_of_ram() {
    let build = |source: &str| {
        let directory = testkit::Sandbox::default();
        Chip::linked(M3, &library(M3.name), &format!("-Os '{}'", directory.write("main.c", source).display()))
    };
    let with = build(
        "#include <coroner_firmware.h>
        int main(void) { coroner_firmware_init(0); coroner_firmware_send_kept(0); coroner_firmware_trigger(0); coroner_firmware_fail(0, 0, 0, 0); }",
    );
    let without = build(
        "int main(void) { return 0; }\n#define H(n) void n(void) __attribute__((alias(\"h\")));\nvoid h(void) {}\nH(HardFault_Handler) H(MemManage_Handler) H(BusFault_Handler) H(UsageFault_Handler)",
    );
    let (flash, ram) = (sizes(&with).0 - sizes(&without).0, sizes(&with).1 - sizes(&without).1);
    eprintln!("{flash} bytes of flash, {ram} of RAM");
    assert!((1000..=3072).contains(&flash) && (100..=512).contains(&ram));
}

#[test]
fn no_library_has_panic_or_formatting_machinery() {
    for (board, _) in testkit::BOARDS {
        let symbols = std::process::Command::new("llvm-nm-19")
            .arg("-C")
            .arg(library(board).join("libcoroner_firmware.a"))
            .succeed();
        assert_contains(&symbols, "coroner_firmware_init");
        assert!(
            ["panic", "fmt", "unwrap", "_fail::", "rust_begin_unwind"].iter().all(|word| !symbols.contains(word)),
            "{board}: {symbols}"
        );
    }
}

#[test]
fn the_reserved_stack_is_large_enough_and_leaves_256_bytes_for_callbacks() {
    for board in [M0, M3, M33] {
        let chip = Chip::with_c(board, "-O2");
        let _qemu = chip.start('T', "-S -gdb unix:socket,server=on,wait=off");
        testkit::wait_until("qemu listens", || chip.sandbox.path("socket").exists());
        let start = chip.sandbox.shell("llvm-nm-19 -C firmware.elf | awk '/arch::STACK/ { printf $1 }'");
        let script = [
            "target remote socket",
            "break *threads",
            "continue",
            &format!("print (unsigned) $sp - 0x{start} >= 256"),
            "delete",
            "break after",
            "continue",
            &format!("dump binary memory stack 0x{start} 0x{start}+480"),
            "kill",
        ];
        let gdb = chip
            .sandbox
            .command("gdb-multiarch")
            .args(["-nx", "-batch", "firmware.elf"])
            .args(script.iter().flat_map(|line| ["-ex", line]))
            .finish();
        let untouched = chip.sandbox.read("stack").iter().take_while(|&&byte| byte == 0).count();
        assert_contains(&gdb.out, "$1 = 1");
        assert!((32..400).contains(&untouched), "{}: {untouched}", board.name);
    }
}

#[test]
fn a_board_of_ones_own_is_a_few_lines_and_a_dead_port_holds_nothing_up() {
    let directory = testkit::Sandbox::default();
    let source = r#"#include <coroner_firmware.h>
        static void nothing(void) {}
        static void put(uint8_t byte) { (void)byte; }
        static bool never(void) { return false; }
        static void blink(void) { for (const char *at = "blink\n"; *at; at++) *(volatile int *)0x40011004 = *at; }
        const struct coroner_board coroner_board = {nothing, put, never, blink, 0, {{0x20000000, 0x20000}}};
        int main(void) { __builtin_trap(); }"#;
    let chip =
        Chip::linked(M3, &library("thumbv7m-none-eabi"), &format!("'{}'", directory.write("main.c", source).display()));
    assert_eq!(chip.output_until('-', "blink"), "blink\r\n");
}
