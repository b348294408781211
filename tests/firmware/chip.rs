//! Builds firmware for a board, and runs it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use testkit::{Report, Run, Running, Sandbox};

use crate::{CORONER, ROOT};

#[derive(Clone, Copy)]
pub struct Board {
    pub name: &'static str,
    machine: &'static str,
    processor: &'static str,
    flash: u32,
    ram: u32,
}

const fn board(name: &'static str, machine: &'static str, processor: &'static str, flash: u32, ram: u32) -> Board {
    Board { name, machine, processor, flash, ram }
}

pub const M0: Board = board("microbit", "microbit", "cortex-m0", 0, 0x2000_0000);
pub const M3: Board = board("stm32f207", "netduino2", "cortex-m3", 0x0800_0000, 0x2000_0000);
pub const M4: Board = board("stm32f407", "netduinoplus2", "cortex-m4 -mfloat-abi=hard", 0x0800_0000, 0x2000_0000);
pub const M7: Board = board("mps2-an500", "mps2-an500", "cortex-m7 -mfloat-abi=hard", 0, 0x2000_0000);
pub const M33: Board = board("mps2-an505", "mps2-an505", "cortex-m33 -mfloat-abi=hard", 0x1000_0000, 0x3800_0000);
pub const A9: Board = board("zynq", "xilinx-zynq-a9 -serial null", "cortex-a9 -marm", 0x10_0000, 0x20_0000);

fn scratch() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("firmware")
}

/// The directory with the header and the library.
pub fn library(board: &'static str) -> PathBuf {
    static BUILT: Mutex<BTreeMap<&str, PathBuf>> = Mutex::new(BTreeMap::new());
    let mut built = BUILT.lock().unwrap_or_else(PoisonError::into_inner);
    built.entry(board).or_insert_with(|| testkit::firmware_library(board, &scratch()).unwrap()).clone()
}

/// A sandbox with `firmware.elf`.
pub struct Chip {
    pub sandbox: Sandbox,
    pub board: Board,
}

impl Chip {
    pub fn with_c(board: Board, flags: &str) -> Self {
        Self::linked(board, &library(board.name), &format!("'{ROOT}/tests/firmware/programs/faults.c' {flags}"))
    }

    pub fn linked(board: Board, library: &Path, sources: &str) -> Self {
        let (sandbox, library, Board { processor, flash, ram, .. }) = (Sandbox::default(), library.display(), board);
        let start =
            if board.name == A9.name { "tests/firmware/programs/cortex_a.c" } else { "examples/firmware/c/startup.c" };
        sandbox.write(
            "memory.ld",
            format!(
                "MEMORY {{ FLASH (rx) : ORIGIN = {flash}, LENGTH = 256K RAM (rw) : ORIGIN = {ram}, LENGTH = 128K }}"
            ),
        );
        sandbox.shell(&format!(
            "arm-none-eabi-gcc -mcpu={processor} -g -Wall -Werror -ffreestanding -mno-unaligned-access -nostdlib -I'{library}' \
             -Tmemory.ld -T'{ROOT}/examples/firmware/c/sections.ld' -Wl,--gc-sections,--build-id '{ROOT}/{start}' {sources} \
             -L'{library}' -lcoroner_firmware -lgcc -o firmware.elf"
        ));
        Self { sandbox, board }
    }

    /// The Rust example, with `source` as its program.
    pub fn with_rust(board: Board, source: &str, profile: &str) -> Self {
        static BUILDING: Mutex<()> = Mutex::new(());
        let (_guard, sandbox, project) = (BUILDING.lock(), Sandbox::default(), scratch().join("rust"));
        let (_, target) = testkit::BOARDS.into_iter().find(|(name, _)| *name == board.name).unwrap();
        for file in ["Cargo.toml", "memory.x", ".cargo/config.toml"] {
            let text = std::fs::read_to_string(format!("{ROOT}/examples/firmware/rust/{file}")).unwrap();
            sandbox.write(
                project.join(file),
                text.replace("../../..", ROOT)
                    .replace("thumbv7em-none-eabihf", target)
                    .replace("0x08000000", &board.flash.to_string())
                    .replace("128K", "16K"),
            );
        }
        let main = sandbox.write(project.join("src/main.rs"), source.replace("STM32F407", &board.name.to_uppercase()));
        let mut cargo = testkit::cargo_for(target);
        cargo.args(["build", "--profile", profile, "--target-dir", "target"]).current_dir(&project).succeed();
        std::fs::copy(
            project.join(format!("target/{target}/{}/firmware", profile.replace("dev", "debug"))),
            sandbox.path("firmware.elf"),
        )
        .unwrap();
        // The next build replaces the source.
        std::fs::copy(main, sandbox.path("main.rs")).unwrap();
        Self { sandbox, board }
    }

    pub fn start(&self, scenario: char, options: &str) -> Running {
        let table = self.sandbox.shell("llvm-nm-19 firmware.elf");
        let place = table.lines().find_map(|line| line.strip_suffix(" scenario")?.split(' ').next());
        let loader = place
            .map(|place| format!("-device loader,addr=0x{place},data={},data-len=4", scenario as u32))
            .unwrap_or_default();
        let command = format!(
            "timeout 20 qemu-system-arm -M {} -serial stdio -display none -kernel firmware.elf {loader} {options}",
            self.board.machine
        );
        // Killing `timeout` would leave the emulator running.
        self.sandbox
            .command("setpriv")
            .args(["--pdeathsig", "KILL"])
            .args(command.replace("timeout 20", "timeout 20 setpriv --pdeathsig KILL").split_whitespace())
            .start()
    }

    /// What the serial line says, up to a line that starts with `last`.
    pub fn output_until(&self, scenario: char, last: &str) -> String {
        let (mut running, mut log) = (self.start(scenario, ""), String::new());
        loop {
            let line = running.line();
            log.extend([&line, "\r\n"]);
            if line.starts_with(last) {
                return log;
            }
            assert!(
                running.child.try_wait().unwrap().is_none(),
                "{} stopped in {scenario}:\n{}",
                self.board.name,
                log.trim()
            );
        }
    }

    pub fn dump(&self, scenario: char) -> String {
        self.output_until(scenario, "=== CRASH DUMP END")
    }

    pub fn report_on(&self, log: impl AsRef<[u8]>) -> Report {
        self.sandbox.write("log", log);
        let mut command = self.sandbox.command(CORONER);
        command.args(["report", "log", "--elf", "firmware.elf", "--format", "json", "--source-map"]);
        let report = Report::parse(command.arg(format!("{}=.", scratch().join("rust/src").display())).succeed());
        report.assert_fits_schema();
        report
    }

    pub fn report(&self, scenario: char) -> Report {
        self.report_on(self.dump(scenario))
    }

    /// The functions that gdb finds when the program is about to run the instruction of `report`.
    pub fn functions_by_gdb(&self, scenario: char, report: &Report) -> Vec<String> {
        let socket = format!("{scenario}{}.socket", scenario as u32);
        let _qemu = self.start(scenario, &format!("-S -gdb unix:{socket},server=on,wait=off"));
        testkit::wait_until("qemu listens", || self.sandbox.path(&socket).exists());
        let script = [
            &format!("target remote {socket}"),
            &format!("break *{}", report.frames()[0]["pc"].as_str().unwrap()),
            "continue",
            "bt 12",
            "kill",
        ];
        let mut gdb = self.sandbox.command("gdb-multiarch");
        let out =
            gdb.args(["-nx", "-batch", "firmware.elf"]).args(script.iter().flat_map(|line| ["-ex", line])).finish().out;
        let name = |line: &str| {
            line.split_whitespace().skip(1).find(|word| !word.starts_with("0x") && *word != "in").map(str::to_owned)
        };
        out.lines()
            .filter(|line| line.starts_with('#'))
            .filter_map(name)
            .filter(|name| !name.starts_with(['<', '?']))
            .collect()
    }
}
