//! What every back end must be able to do.

use testkit::{Report, Run, Sandbox};

use crate::rig::{Rig, Way};
use crate::{CORONER, CROWD, SHOP};

const FAMILY: &str = include_str!("programs/family.c");

pub fn breakpoints(way: Way) {
    let rig = Rig::new(way, SHOP, "");
    let [cost, each, taxed, base, after] = ["cost", "each", "taxed", "base", "after"].map(|mark| rig.at(mark));
    rig.check(
        "",
        &format!(
            "break cost if count == 7 && item->weight > 1 => Breakpoint 1 at 0x ;; line {}
         break cost if nonsense => error: there is no `nonsense` here
         run => Breakpoint 1, cost (item=0x ;; count=7) at {cost} ;; int each
         condition 1 item->name == \"apple\"
         continue => count=8)
         continue 3 => count=14)
         info breakpoints => stop only if item->name ;; already hit 5 times
         disable 1
         tbreak taxed => (2 locations)
         c => Temporary breakpoint 2, taxed (price=3) at {taxed}
         bt => #0  taxed ;; [inlined] ;; #1  cost ;; {cost} ;; #2 ;; main
         logpoint {each} {{count}} of {{item->name}} at {{/x each}}
         condition 3 count >= 98
         break {base}
         break *halve
         c => 98 of 0x ;; \"apple\" at 0x3 ;; 99 of 0x ;; \"hammer\" at 0x113 ;; Breakpoint 4, factorial (n=1)
         bt -1 => #5 ;; main ;; {after}
         up 2 => #2 ;; factorial (n=3)
         c => Breakpoint 5, halve
         delete
         c => exited with status 64
         c => error: the program has exited",
            rig.line("cost")
        ),
    );
}

pub fn expressions(way: Way) {
    let rig = Rig::new(way, SHOP, "");
    rig.check(
        "",
        &format!(
            "break {} if count == 4
         run
         info args => item = 0x ;; \"apple\" ;; count = 4
         info locals => each = 3
         p *item->next => $1 = {{ name: 0x ;; \"hammer\", price: 250, weight: 1.5, kind: TOOL, shelf: 5, next: NULL }}
         p $1.price * 2 + -count => = 496
         p item->weight * count / 8 => = 0.125
         p 7 / 2 + 7 % 2 == 4 || 1 / 0 => = 1
         p (unsigned char)300 + (char)255 % 1 => = 44
         p -1 < 1u => = 0
         p/x stock => [0x1, 0x2, 0x3, 0x4, 0x5, 0x6]
         p stock[1]@3 => [2, 3, 4]
         p *(stock + count) + (&stock[5] - stock) => = 10
         p ((struct item *)(long)&hammer)->name[1] => 97 'a'
         p item->kind == FRUIT ? sizeof(struct item) : 0 => = 40
         p/t (enum kind)1 => = 1
         p (long)$sp - 128 <= (long)&each => = 1
         p $pc => <cost+
         p hammer.colour => error: `struct item` has no member `colour`
         p hammer.next->price + 1 => error: the memory at 0x8 cannot be read
         p cost(1) => error: `cost` cannot be called
         p 1 + => error: the expression is not understood from `+`
         ptype item => struct item * ;; 16  weight: double
         frame 1 => main
         p sum + i => = 1110
         bt full => #0  cost ;; each = 3 ;; #1 ;; sum = 1106",
            rig.at("each")
        ),
    );
}

pub fn assignments(way: Way) {
    let rig = Rig::new(way, SHOP, "");
    rig.check(
        "",
        &format!(
            "tbreak {}
         run
         set var apple.shelf = 7
         p apple.weight *= 2 => = 0.5
         set $saved = apple.next
         p $saved->price++ => = 250
         p apple => price: 3, weight: 0.5, kind: FRUIT, shelf: 7
         p hammer.price => = 251
         set {{int}}&stock[0] = 30
         up
         set var sum = 0
         p 3 = 4 => error: `3` has no place
         tbreak {}
         c
         p stock => [30, 6, 5, 4, 3, 2]
         set total = 9
         c => exited with status 42",
            rig.at("each"),
            rig.at("landed")
        ),
    );
}

pub fn stepping(way: Way) {
    let rig = Rig::new(way, SHOP, "");
    rig.check(
        "",
        &format!(
            "start => main ;; // first
         next 2 => for (int i ;; // loop
         step => cost (item=0x ;; count=0) ;; // cost
         step => taxed (price=3) ;; // taxed
         finish => cost ;; // cost
         finish => main ;; Value returned is $1 = 0
         until {} => // after
         step => factorial (n=5)
         next => // recurse
         next => // product
         p n * 100 + rest => = 524
         finish => Value returned is ;; = 120
         next => // inline
         next => // halve
         step => halve (number=7)
         finish => Value returned is ;; = {}
         tbreak by_size
         next => // sort
         next => Temporary breakpoint ;; by_size
         next 2 => main ;; setjmp
         until {} => // jump
         next
         bt => #0  main
         p $pc
         stepi
         p $pc > $ => = 1",
            rig.at("after"),
            if matches!(way, Way::Qemu("riscv64")) { "<returned in a way" } else { "{ whole: 3, part: 0.5 }" },
            rig.at("jump")
        ),
    );
}

pub fn optimised_code(way: Way) {
    let rig = Rig::new(way, SHOP, "-O2");
    rig.check(
        "",
        &format!(
            "break cost if count == 3
         run => count=3) at {}
         step => taxed (price= ;; at {}
         bt => #0  taxed ;; #1  cost ;; #2 ;; main
         up
         set var count = 1000
         finish => Value returned is $1 = 275000
         delete
         break {}
         c => by_size
         bt => #0  by_size ;; main",
            rig.at("cost"),
            rig.at("taxed"),
            rig.at("compare")
        ),
    );
}

pub fn memory_and_code(way: Way) {
    let rig = Rig::new(way, SHOP, "");
    rig.check(
        "",
        "start
         x/6dw stock => <stock>:\t1\t2\t3\t4 ;; <stock+16>:\t5\t6
         x/2xb &hammer.price => 0xfa\t0x00
         x => <hammer+10>:\t0x00\t0x00
         x/s apple.name => \"apple\"
         x/f &apple.weight => 0.25
         x/x 0 => error: the memory at 0x0 cannot be read
         set $before = *(long *)cost
         break *cost
         p *(long *)cost == $before => = 1
         x/2i $pc => <main+ ;; <main+
         disassemble => program.c: ;; // first ;; <main+ ;; // loop ;; <cost>
         list cost => int cost(struct ;; visits++
         list => return n * rest
         info registers => sp ;; 0x
         info sharedlibrary => dwarf ;; program
         info proc mappings => r-x ;; program",
    );
}

pub fn libraries(way: Way) {
    let rig = Rig::new(way, FAMILY, "");
    let compiler = if let Way::Qemu(arch) = way { format!("{arch}-linux-gnu-gcc") } else { "gcc".into() };
    rig.sandbox.write("plugin.c", "int twice(int number) {\n    int result = 2 * number;\n    return result;\n}");
    rig.sandbox.shell(&format!("{compiler} -g -shared -fPIC plugin.c -o libplugin.so"));
    rig.check(
        "load",
        "break twice => is pending
         break plugin.c:3 if result > 2 => is pending
         run => Breakpoint 1, twice (number=1) at plugin.c:2
         c => Breakpoint 1, twice (number=20)
         c => Breakpoint 2, twice (number=20) at plugin.c:3
         bt => twice ;; load ;; main
         c => exited with status 42",
    );
}

pub fn a_fault(way: Way) {
    let rig = Rig::new(way, SHOP, "");
    rig.check(
        "fault",
        &format!(
            "run => crash: null pointer dereference: `hammer.next` is NULL ;; {} ;; reads `price`
         p count => = 2
         report json report.json
         save dump
         c => killed by SIGSEGV",
            rig.at("fault")
        ),
    );
    let report = Report::parse(rig.sandbox.read("report.json"));
    assert_eq!((report.cause("member"), report.value("main", "half")), ("price", "{ whole: 3, part: 0.5 }".into()));
    let later = rig.batch("p half.whole + stock[0]\nnext\nbreak main\nset total = 1", &["--core", "dump"]);
    testkit::assert_in_order(&later, &["`hammer.next` is NULL", "$1 = 9"]);
    assert_eq!(later.matches("error: this is a dump").count(), 3, "{later}");
}

pub fn hardware(way: Way) {
    let rig = Rig::new(way, SHOP, "");
    rig.check(
        "",
        &format!(
            "start
         hbreak cost if count == 2
         c => Breakpoint 2, cost ;; count=2)
         watch each
         c => Watchpoint 3: each ;; New value = 3 ;; // each
         c => Watchpoint 3: each ;; It is deleted ;; main
         delete
         watch visits if visits % 50 == 0
         c => Old value = 49 ;; New value = 50
         delete
         rwatch apple.price
         c => Value = 3 ;; cost
         delete
         awatch total
         c => Old value = 0 ;; New value = 120
         c => Value = 120 ;; {}
         watch way_out => error:
         delete
         c => exited with status 64",
            rig.at("inline")
        ),
    );
}

pub fn threads(way: Way) {
    let rig = Rig::new(way, CROWD, "-pthread");
    rig.check(
        "40",
        &format!(
            "tbreak {}
         run => // ready
         info threads => * 1 (id ;; main ;; 9 (id
         tbreak {} thread 4
         c => Thread 4 ;; hit Temporary breakpoint 2, work
         step => tick (round=0)
         finish => work
         next
         p round => = 1
         thread 1 => Thread 1
         bt => main
         c => exited with status 0",
            rig.at("ready"),
            rig.at("call")
        ),
    );
    rig.check(
        "40",
        "break tick
         ignore 1 1000
         watch last
         break done
         run => hit Watchpoint 2: last ;; New value = 7
         c => Breakpoint 3, done
         info breakpoints => already hit 320 times",
    );
}

pub fn signals(way: Way) {
    let source = "#include <signal.h>\nint seen;\nvoid note(int signal) { seen += signal; }
int main(void) { signal(SIGUSR1, note); signal(SIGALRM, note);
    raise(SIGALRM);
    raise(SIGUSR1);
    raise(SIGUSR1);
    raise(SIGUSR1);
    return seen; }";
    Rig::new(way, source, "").check(
        "",
        "run => Program received signal SIGUSR1
         tbreak note
         c => note (signal=10)
         bt => note ;; <signal handler called> ;; main () at program.c:6
         c => Program received signal SIGUSR1
         handle SIGUSR1 nostop nopass => SIGUSR1: nostop, nopass
         c => exited with status 24",
    );
}

pub fn own_traps(way: Way) {
    let source = "#include <signal.h>\nint seen;\nvoid note(int signal) { seen = signal; }
int main(void) { signal(SIGINT, note); __asm__(\"int3\"); raise(SIGINT); return seen; }";
    Rig::new(way, source, "")
        .check("", "handle SIGINT nostop pass\nrun => received signal SIGTRAP\nc => exited with status 2");
}

pub fn forks(way: Way) {
    let rig = Rig::new(way, FAMILY, "");
    rig.check(
        "",
        "break shared
         break execve
         run => Breakpoint 1, shared (who=1)
         c => Breakpoint 2
         c => is executing ;; Breakpoint 1, shared (who=40)
         c => exited with status 42",
    );
    rig.check(
        "",
        "break shared
         set follow-fork-mode child
         run => Following process ;; shared (who=2)
         c => exited with status 2",
    );
}

pub fn vectors(way: Way) {
    let source = "typedef float four __attribute__((vector_size(16)));
__attribute__((noipa)) int sum(four lanes) { return lanes[0] + lanes[1] + lanes[2] + lanes[3]; }
int main(void) { return sum((four){1, 2.5, 3.5, 4}); }";
    // gdbserver 13 cannot write vector registers on a processor with AMX.
    let change = if way == Way::Gdbserver { "finish => = 11" } else { "set $xmm0.v4_float[3] = 35\nfinish => = 42" };
    Rig::new(way, source, "-O1").check(
        "",
        &format!(
            "break *sum
         run
         p $xmm0.v4_float => [1.0, 2.5, 3.5, 4.0]
         info registers xmm0 => v4_float   [1.0, 2.5 ;; v2_int64
         {change}
         set $eax = 7
         c => exited with status 7"
        ),
    );
}

pub fn generated_code(way: Way) {
    let sandbox = Sandbox::default();
    sandbox.command(CORONER).args(["sdk", "sdk"]).succeed();
    sandbox.compile("gcc -g -Isdk/include sdk/lib/libcoroner_emit.a", "program.c", include_str!("programs/jit.c"));
    Rig::of(sandbox, way).check(
        "",
        "break made.toy:2 if n == 20 => is pending
         run => Breakpoint 1, double_it (n=20) at made.toy:2
         bt => double_it ;; main
         finish => Value returned is $1 = 40
         c => exited with status 42",
    );
}
