//! The pages, in Chromium.

use serde_json::json;

use crate::{EVENTS, LEAKS, built, result_of, with_runtime};

const HOSTILE: &str = "'</title><img src=x onerror=alert(1)>'";

#[test]
fn the_flame_graph_zooms_and_searches() {
    let source = format!("void before(void) __asm__(\"\\\"<img src=x onerror='alert(1)'>\\\"\");\n{EVENTS}");
    let sandbox = with_runtime(&source, "-g0");
    result_of(&sandbox, &format!("profile --format html -o page.html -- ./program {HOSTILE}"));
    let script = "
        const box = (name) => page.locator('.flame b', { hasText: name }).first();
        const share = async (name) => (await box(name).boundingBox()).width / (await box('all').boundingBox()).width;
        const whole = await share('during');
        await page.fill('input', 'DURING');
        const match = parseFloat(await page.textContent('output'));
        await box('during').click();
        const zoomed = [Math.round(await share('during')), await box('<img').isVisible()];
        await box('all').click();
        return [whole > 0.3 && whole < 0.7, Math.abs(match - 100 * whole) < 1, zoomed, await box('<img').isVisible(),
            await page.locator('.found').count(), await page.locator('.marks span', { hasText: '<b>load</b>' }).isVisible(),
            await page.locator('#timeline h3', { hasText: 'steps' }).isVisible(), await page.locator('img').count()];";
    assert_eq!(sandbox.browse("page.html", script), json!([true, true, [1, false], true, 1, true, true, 0]));
}

#[test]
fn the_heap_has_a_timeline_flames_and_a_map() {
    let sandbox = built("gcc -g -w -pthread", "program.c", &LEAKS.replace("exit(3)", "exit(0)"));
    result_of(&sandbox, &format!("heap --format html -o page.html -- ./program {HOSTILE}"));
    let script = "
        await page.click('summary:has-text(\"at the peak\")');
        const peak = page.locator('details', { hasText: 'at the peak' });
        await peak.locator('input').fill('burst');
        const curve = await page.locator('#timeline path').evaluate((path) => path.getBBox().height);
        return [await peak.locator('output').textContent(), curve, await page.locator('.heat .leak').count() >= 3,
            await page.locator('.flame b', { hasText: 'family' }).first().isVisible(), await page.locator('img').count()];";
    assert_eq!(sandbox.browse("page.html", script), json!(["99.5% match.", 110, true, true, 0]));
}
