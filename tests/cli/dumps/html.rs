//! The pages, in a real browser.

use serde_json::json;
use testkit::{Run, Sandbox, assert_contains, assert_in_order};

use crate::Coroner;

const HOSTILE: &str = "<img src=x onerror=alert(1)></pre></title><script>alert(2)</script>'&amp;";

fn with_crash() -> Sandbox {
    let sandbox = Sandbox::default();
    let source = format!(
        "#define _GNU_SOURCE
#include <pthread.h>
#include <unistd.h>
struct job {{ const char *title; struct job *next; }};
static void *idle(void *unused) {{ pause(); return unused; }}
int run(struct job *job) {{ return *job->next->title; /* {HOSTILE} */ }}
int main(void) {{
    pthread_t thread;
    for (int i = 0; i < 3; i++) pthread_create(&thread, 0, idle, 0), pthread_setname_np(thread, \"<b id=bad>\");
    usleep(200000);
    struct job only = {{ \"{HOSTILE}\" }};
    return run(&only);
}}"
    );
    sandbox.compile("gcc -g", "<i id=bad>.c".replace(' ', "\u{a0}").as_str(), &source);
    sandbox.shell("mkdir all; mv '<i'*'>' '<u id=bad>'");
    let run = ["run", "--format", "html", "-o", "page.html", "--dump", "all/<s id=bad>", "--", "./<u id=bad>", HOSTILE];
    sandbox.coroner(&run).finish();
    sandbox
}

const INJECTED: &str = "await page.locator('img, script, #bad, u, s').count()";

#[test]
fn a_report_opens_to_source_and_variables_and_text_stays_text() {
    let script = format!(
        "const text = () => page.innerText('main');
         const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
         const [closed, light] = [await text(), await background()];
         await page.locator('summary', {{ hasText: '#1 main' }}).click();
         await page.emulateMedia({{ colorScheme: 'dark' }});
         await page.setViewportSize({{ width: 400, height: 800 }});
         return {{ closed, open: await text(), injected: {INJECTED}, colours: [light, await background()],
                  marks: await page.locator('svg .fault').count(),
                  overflow: await page.evaluate(() => document.documentElement.scrollWidth > innerWidth) }};"
    );
    let seen = with_crash().browse("page.html", &script);
    let [closed, open] = ["closed", "open"].map(|name| seen[name].as_str().unwrap());
    assert_in_order(closed, &["job->next is NULL", HOSTILE, "#0 run", HOSTILE, "mov", "3 threads with the same stack"]);
    assert!(!closed.contains("return run(&only)"));
    assert_in_order(open, &["return run(&only)", "only", HOSTILE]);
    assert_eq!(json!([seen["injected"], seen["marks"], seen["overflow"]]), json!([0, 1, false]));
    assert_eq!(seen["colours"], json!(["rgb(246, 247, 249)", "rgb(15, 18, 22)"]));
}

#[test]
fn triage_is_a_page_of_groups() {
    let sandbox = with_crash();
    sandbox.write("all/<img src=x>", "no dump");
    sandbox.coroner(&["triage", "--format", "html", "-o", "triage.html", "all"]).succeed();
    let script = format!("await page.click('.group summary'); return [await page.innerText('main'), {INJECTED}];");
    let seen = sandbox.browse("triage.html", &script);
    assert_in_order(
        seen[0].as_str().unwrap(),
        &["1 crash in 1 group", "job->next is NULL", "all/<s id=bad>", "#0 run"],
    );
    assert_contains(seen[0].as_str().unwrap(), "all/<img src=x>");
    assert_eq!(seen[1], 0);
}
