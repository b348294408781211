//! Scripts and plug-ins.

use testkit::{Report, Run, assert_contains, assert_in_order};

use crate::rig::{Rig, Way};
use crate::{CORONER, SHOP};

/// The script of the manual.
fn script() -> &'static str {
    include_str!("../../docs/debugger.md").split("```rhai\n").nth(1).unwrap().split("```").next().unwrap()
}

#[test]
fn a_script_adds_commands_hooks_and_visualizers() {
    let rig = Rig::new(Way::Local, SHOP, "");
    rig.sandbox.write("shop.rhai", script());
    rig.check(
        "",
        "script load shop.rhai
        break cost
        run => count=0 ;; count=3 ;; bought 3
        p *item => = hammer at 250
        p apple => = apple at 3, hammer at 250
        prices item => 250
        help prices => The sum
        script call twice 21 => 42
        script eval let name = evaluate(\"item\").name; name.text().len() + evaluate(\"stock\")[5] => 12
        script eval command(\"bt\").split(\"\\n\")[1] + name => main ;; \"hammer\"
        script eval visualize(\"pair\", |value| { loop {} })
        script show pair hammer => its visualizer has failed: the script was stopped
        script eval visualize(\"item\", |value| command(\"kill\"))
        p hammer => price: 250 ;; a visualizer can only look
        script eval unvisualize(\"item\")
        p hammer.next => NULL
        script eval import \"secret\" => error:
        script eval on(\"rain\", || 1) => error: there is no event `rain`
        script load missing => error: missing: No such file",
    );
}

#[test]
fn reports_use_visualizers_and_nothing_is_loaded_unasked() {
    let rig = Rig::new(Way::Local, SHOP, "");
    for name in ["shop.rhai", "program.rhai", ".coronerrc", ".gdbinit", "program-gdb.py"] {
        rig.sandbox.write(name, script());
    }
    let report = |options: &str| Report::parse(rig.sandbox.shell(&format!("{CORONER} {options} 2>&1 || true")));
    let plain = report("run --format json --dump dump -- ./program fault");
    assert_contains(&plain.value("main", "hammer"), "price: 250");
    assert_contains(&rig.run("", "start\np hammer"), "price: 250");
    for options in
        ["run --format json --script shop.rhai -- ./program fault", "report --format json --script shop.rhai dump"]
    {
        assert_eq!(report(options).value("main", "hammer"), "hammer at 250");
    }
}

#[test]
fn a_plugin_has_commands_and_events_and_a_version() {
    let rig = Rig::new(Way::Local, SHOP, "");
    rig.sandbox.command(CORONER).args(["sdk", "sdk"]).succeed();
    for (file, version) in [("good.c", "CORONER_PLUGIN_VERSION"), ("later.c", "2")] {
        rig.sandbox.compile(
            &format!("gcc -Wall -Werror -shared -fPIC -Isdk/include -DVERSION={version}"),
            file,
            include_str!("programs/plugin.c"),
        );
    }
    let script = "break halve\nrun\npeek (long)&hammer.price\npeek what\nplugin load later\nplugin load good\nplugin load program.c\ncontinue";
    assert_in_order(
        &rig.batch(script, &["--plugin", "good", "./program"]),
        &[
            "breakpoint 1 in halve:32",
            "peek 250 abc\n",
            "error: no luck: there is no `what`",
            "error: later: is a plug-in of version 2",
            "is loaded already",
            "error: program.c: ",
            "exit 0 in :0, status 64",
            "shut down after 2 stops",
        ],
    );
}
