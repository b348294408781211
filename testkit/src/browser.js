// usage: node browser.js PAGE SCRIPT. The script is the body of an async function of `page`.
const { chromium } = require('playwright-core');
const { execSync } = require('child_process');
const { pathToFileURL } = require('url');

(async () => {
  const executablePath = execSync('command -v chromium').toString().trim();
  const args = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];
  const browser = await chromium.launch({ executablePath, args });
  try {
    const page = await browser.newPage({ viewport: { width: 1100, height: 900 }, offline: true });
    const [url, faults] = [pathToFileURL(process.argv[2]).href, []];
    page.on('request', (request) => request.url() === url || faults.push(`asked for ${request.url()}`));
    page.on('dialog', (dialog) => faults.push(`opened a dialog: ${dialog.message()}`) && dialog.dismiss());
    page.on('console', (message) => faults.push(`logged: ${message.text()}`));
    page.on('pageerror', (error) => faults.push(`threw: ${error}`));
    page.setDefaultTimeout(20000);
    await page.goto(url);
    const result = await new (async () => {}).constructor('page', process.argv[3])(page);
    if (faults.length > 0) throw new Error(`the page ${faults.join('; ')}`);
    console.log(JSON.stringify(result ?? null));
  } finally {
    await browser.close();
  }
})();
