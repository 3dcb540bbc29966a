/** The pages of the manual, and their code as files. */
import * as Fs from "node:fs"
import * as Path from "node:path"

export const root = Path.join(import.meta.dirname, "..")

export const pages: ReadonlyArray<string> = Fs.globSync(["*.md", "packages/*/README.md", "docs/*.md"], { cwd: root })

export const readPage = (page: string): string => Fs.readFileSync(Path.join(root, page), "utf8")

/**
 * Writes each TypeScript block as a module, into a folder under examples/, where it can import what an application
 * would. A block that starts with a file's name gets that name, so that other blocks and tests can import it.
 */
export const extractCode = (folderName: string): { readonly folder: string; readonly files: ReadonlyArray<string> } => {
  const folder = Path.join(root, "examples/.cache", folderName)
  Fs.rmSync(folder, { recursive: true, force: true })
  Fs.mkdirSync(folder, { recursive: true })
  const files: Array<string> = []
  for (const page of pages) {
    const text = readPage(page)
    for (const { 1: code, index } of text.matchAll(/^```(?:ts|typescript)\n(.*?)^```/gms)) {
      // Padded, so that an error's line is the page's.
      const padding = "\n".repeat(text.slice(0, index).split("\n").length)
      const name = /^\/\/ ([\w.]+\.ts)\n/.exec(code!)?.[1] ?? `${page.replaceAll(/\W/g, "-")}-${files.length}.ts`
      Fs.writeFileSync(Path.join(folder, name), `${padding}${code}export {}\n`, { flag: "wx" })
      files.push(name)
    }
  }
  return { folder, files }
}
