/** Checks the links and anchors of the READMEs and the docs, and type-checks their code. */
import { execFileSync } from "node:child_process"
import * as Fs from "node:fs"
import * as Path from "node:path"
import { extractCode, pages, readPage, root } from "./docs.ts"

const proseOf = (page: string): string => readPage(page).replaceAll(/^```.*?^```/gms, "")

/** As GitHub makes them from headings. */
const anchorsOf = (page: string): ReadonlyArray<string> =>
  Array.from(proseOf(page).matchAll(/^#+ (.*)$/gm), ([, heading]) =>
    heading!
      .toLowerCase()
      .replaceAll(/[^\w -]/g, "")
      .replaceAll(" ", "-")
  )

const isBroken = (page: string, link: string): boolean => {
  const [file, anchor] = link.split("#")
  const target = file === "" ? page : Path.join(Path.dirname(page), file!)
  return !Fs.existsSync(Path.join(root, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor))
}

const broken = pages.flatMap((page) =>
  Array.from(proseOf(page).matchAll(/\]\((?!https?:)([^)]+)\)/g), ([, link]) => link!)
    .filter((link) => isBroken(page, link))
    .map((link) => `${page} links to ${link}, which is not there`)
)
if (broken.length > 0) throw new Error(broken.join("\n"))

const { files, folder } = extractCode("docs")
const compilerOptions = { noEmit: true, noUnusedLocals: false, types: ["node"] }
Fs.writeFileSync(
  Path.join(folder, "tsconfig.json"),
  JSON.stringify({ extends: Path.join(root, "tsconfig.base.json"), compilerOptions })
)
execFileSync("tsc", ["-p", folder], { stdio: "inherit" })
console.log(`The links hold, and ${files.length} code blocks type-check`)
