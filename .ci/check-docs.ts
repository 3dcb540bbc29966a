/** Type-checks every TypeScript block of the READMEs and the docs, each as a module of its own. */
import { execFileSync } from "node:child_process"
import * as Fs from "node:fs"
import * as Path from "node:path"

const root = Path.join(import.meta.dirname, "..")
// Under examples/, where the blocks can import what an application would.
const folder = Path.join(root, "examples/.cache/docs")
Fs.rmSync(folder, { recursive: true, force: true })
Fs.mkdirSync(folder, { recursive: true })

let blocks = 0
for (const page of Fs.globSync(["README.md", "packages/*/README.md", "docs/*.md"], { cwd: root })) {
  const text = Fs.readFileSync(Path.join(root, page), "utf8")
  for (const { 1: code, index } of text.matchAll(/^```(?:ts|typescript)\n(.*?)^```/gms)) {
    // Padded, so that an error's line is the page's.
    const padding = "\n".repeat(text.slice(0, index).split("\n").length)
    blocks++
    // A block that starts with a file's name can be imported by the others.
    const name = /^\/\/ (\w+\.ts)\n/.exec(code!)?.[1] ?? `${page.replaceAll(/\W/g, "-")}-${blocks}.ts`
    Fs.writeFileSync(Path.join(folder, name), `${padding}${code}export {}\n`)
  }
  for (const [, target] of text.matchAll(/\]\((?!https?:|#)([^)#]+)/g)) {
    if (!Fs.existsSync(Path.join(root, Path.dirname(page), target!)))
      throw new Error(`${page} links to ${target}, which is not there`)
  }
}

const compilerOptions = { noEmit: true, noUnusedLocals: false, types: ["node"] }
Fs.writeFileSync(
  Path.join(folder, "tsconfig.json"),
  JSON.stringify({ extends: Path.join(root, "tsconfig.base.json"), compilerOptions })
)
execFileSync("tsc", ["-p", folder], { stdio: "inherit" })
console.log(`${blocks} code blocks type-check`)
