// The page in a real Chromium: `npm install && npm test`, after `cargo build -p hamsaz-tickets`.
//
// CHROMIUM names the browser, if it is not `chromium` on PATH. SCREENSHOTS names a directory for pictures.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import test from "node:test";
import { chromium } from "playwright-core";

const PORT = Number(process.env.PORT ?? 8101);
const output = (...words) => execFileSync(words[0], words.slice(1), { encoding: "utf8" }).trim();

/** Starts the shop, and gives each node's process. */
async function openShop(t) {
  const { target_directory } = JSON.parse(output("cargo", "metadata", "--no-deps", "--format-version=1"));
  const data = mkdtempSync(join(tmpdir(), "tickets-")), processes = new Map();
  const shop = spawn(join(target_directory, "debug", "tickets"), [`--port=${PORT}`, `--data=${data}`], { stdio: ["ignore", "pipe", "inherit"] });
  t.after(() => { shop.kill(); rmSync(data, { recursive: true, maxRetries: 10 }); });
  return new Promise((resolve, reject) => {
    shop.on("error", reject).on("exit", () => reject(new Error("the shop did not start")));
    createInterface(shop.stdout).on("line", line => {
      const [, id, pid] = line.match(/^node (\d): process (\d+)/) ?? [];
      if (id && processes.set(Number(id), Number(pid)).size === 3) resolve(processes);
    });
  });
}

test("the page shows paths, a partition and a crash", { timeout: 120_000 }, async t => {
  const processes = await openShop(t);
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? output("which", "chromium") });
  t.after(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1200, height: 900 } }), errors = [];
  page.on("pageerror", error => errors.push(error));
  await page.goto(`http://127.0.0.1:${PORT}`);

  const at = (id, selector) => page.locator(`#node-${id} ${selector}`);
  const shows = (id, selector, hasText) => at(id, selector).filter({ hasText }).waitFor();
  const seat = (id, number) => at(id, `.seats button:nth-child(${number})`);
  const picture = name => process.env.SCREENSHOTS && page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
  async function press(button) {
    await button.click();
    const row = page.locator("#calls tr").first();
    await row.filter({ hasNotText: "waiting" }).waitFor();
    const [, , path, , answer] = await row.locator("td").allTextContents();
    return `${path}: ${answer}`;
  }
  async function sign(id, text) {
    await at(id, ".text").fill(text);
    return press(at(id, "form button"));
  }
  for (const id of [1, 2, 3]) await shows(id, ".role", /^(leader|follows)/);

  assert.equal(await press(seat(1, 5)), "Ordered: done");
  await at(3, ".mine").waitFor();
  const markup = "<img src=x onerror=alert(1)>";
  await page.fill("#name", "<b>Bo</b>");
  await at(2, ".sold").waitFor();
  assert.match(await press(seat(2, 5)), /^Ordered: rejected.*Taken/);
  assert.equal(await sign(2, markup), "Free: done");
  await shows(1, "li", `<b>Bo</b>: ${markup}`);
  assert.equal(await page.locator("img, li b, td b").count(), 0);
  await page.fill("#name", " ");
  assert.equal(await press(seat(1, 6)), "none: the name must have 1 to 80 characters");
  await page.fill("#name", "Cy");

  // A node that keeps selling gets a share.
  let sales = 1;
  while (await press(at(3, ".buy-one")) !== "Escrow: done") assert.ok(++sales < 10);
  await shows(1, ".programmes", `${100 - sales}`);

  for (const link of ["1–3", "2–3"]) await page.getByText(`Cut ${link}`).click();
  await shows(3, ".role", "no leader");
  for (const id of [1, 2]) await shows(id, ".role", /^(leader|follows [12])/);
  assert.match(await press(seat(3, 9)), /^none: unavailable/);
  assert.equal(await press(at(3, ".buy-one")), "Escrow: done");
  assert.equal(await sign(3, "Written while cut off"), "Free: done");
  assert.equal(await press(seat(1, 9)), "Ordered: done");
  await shows(3, "li", "cut off");
  await at(2, ".mine").waitFor();
  assert.equal(await at(1, "li").count(), 1);
  assert.equal(await at(3, ".mine").count(), 0);
  await picture("partition");

  for (const link of ["1–3", "2–3"]) await page.getByText(`Mend ${link}`).click();
  await shows(1, "li", "cut off");
  await at(3, ".mine").waitFor();
  assert.equal(await press(at(1, ".buy-many")), "Ordered: done");
  assert.equal(await press(at(2, ".buy-many")), "Recall: done");

  process.kill(processes.get(2), "SIGKILL");
  await shows(2, ".role", "down");
  await page.emulateMedia({ colorScheme: "dark" });
  await page.setViewportSize({ width: 390, height: 800 });
  await picture("crash");
  await shows(2, ".role", /^(leader|follows)/);
  assert.equal(await seat(2, 5).getAttribute("title"), "Seat 5: Ada");
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390);
  assert.deepEqual(errors, []);
});
