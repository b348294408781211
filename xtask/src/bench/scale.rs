//! The cost of a report at ten times the usual size.

use std::path::Path;

use testkit::Sandbox;

use super::Scorecard;
use super::measure::compare;
use crate::Outcome;

const LIBRARY: &str = "int pass(int (*next)(void)) { return next() + 1; }";
/// Its stack leads through each library.
const PROGRAM: &str = r#"#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
int *none, count;
pthread_barrier_t ready;
void *idle(void *own) { pthread_barrier_wait(&ready); for (;;) pause(); }
int dive(int depth) { return depth ? dive(depth - 1) + 1 : *none; }
int load(void) {
    char name[40];
    sprintf(name, "./library%d.so", count);
    return count-- ? ((int (*)(void *))dlsym(dlopen(name, RTLD_NOW), "pass"))(load) : *none;
}
int main(int _, char **words) {
    pthread_t thread; pthread_attr_t small;
    count = atoi(words[2]);
    if (*words[1] != 't') return *words[1] == 'l' ? load() : dive(count);
    pthread_attr_init(&small), pthread_attr_setstacksize(&small, 1 << 16), pthread_barrier_init(&ready, 0, count + 1);
    while (count--) pthread_create(&thread, &small, idle, 0);
    pthread_barrier_wait(&ready);
    return *none;
}"#;

pub fn run(coroner: &Path, scorecard: &mut Scorecard) -> Outcome {
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g -pthread", "program.c", PROGRAM);
    sandbox.compile("gcc -g -shared -fPIC", "library.c", LIBRARY);
    (1..=1000).for_each(|number| _ = sandbox.write(format!("library{number}.so"), sandbox.read("library")));
    for (what, most) in [("threads", 2000), ("libraries", 1000), ("frames", 1_000_000)] {
        for (name, count) in [("none", 1), ("usual", most / 10), ("most", most)] {
            sandbox.kernel_core(&["sh", "-c", &format!("ulimit -s 65536 && exec ./program {what} {count}")]);
            sandbox.shell(&format!("mv kernel.core {name}"));
        }
        let report = |name| {
            let mut command = sandbox.command(coroner);
            command.args(["report", name]);
            command
        };
        let [none, usual, all] = compare(15, [&|| report("none"), &|| report("usual"), &|| report("most")]);
        let work = format!(
            "{most} {what} in {:.0} ms and {:.0} MB; each against one of a tenth",
            all.milliseconds, all.megabytes
        );
        let added = |cost: super::measure::Cost| (cost.milliseconds - none.milliseconds).max(1.0);
        scorecard.at_most(&work, added(all) / added(usual) / 10.0, 1.5, "x");
    }
    Ok(())
}
