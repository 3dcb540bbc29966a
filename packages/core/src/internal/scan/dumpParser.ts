/** Parses the reply to `lru_crawler metadump`. Its item lines end in a bare LF, so `Input` cannot be used. */
import { connectionFault, type Fault, refusal } from "../protocol/fault.ts"

/** `hash` needs memcached 1.6.9. `all` would crawl the LRU lists, and miss items that reads move between them. */
export const DUMP_COMMAND = "lru_crawler metadump hash\r\n"

const MAX_LINE_LENGTH = 8192
const ITEM = /^key=([^ =]+) exp=(-?\d+)/

/** memcached may send this before the outcome of the crawl, as in `OK` and then `ERROR locked`. */
const ACCEPTED = "OK\r"
// memcached answers "locked" while its hash table is growing.
const BUSY = /^(BUSY|ERROR locked)/
const ERROR = /^((CLIENT_|SERVER_)?ERROR|BADCLASS)/

export interface DumpedItem {
  /** Percent-encoded. */
  readonly key: string
  /** In Unix seconds on the server's clock. */
  readonly expiresAt: number
}

export type DumpEnd = { readonly _tag: "End" } | { readonly _tag: "Busy" } | Fault

const malformed = connectionFault("ProtocolError", "The server's list of keys is malformed.")

/** Undefined for a key that is not UTF-8. */
export const decodeKey = (key: string): string | undefined => {
  try {
    return key.includes("%") ? decodeURIComponent(key) : key
  } catch {
    return undefined
  }
}

export class DumpParser {
  readonly #decoder = new TextDecoder()
  #partialLine = ""
  hasItems = false
  /** Set by the last line. */
  end: DumpEnd | undefined

  /** Returns the items whose lines this chunk completes. */
  feed(chunk: Uint8Array): ReadonlyArray<DumpedItem> {
    const lines = (this.#partialLine + this.#decoder.decode(chunk)).split("\n")
    this.#partialLine = lines.pop()!
    const items: Array<DumpedItem> = []
    for (const [index, line] of lines.entries()) {
      const item = ITEM.exec(line)
      if (item !== null) {
        items.push({ key: item[1]!, expiresAt: item[2] === "-1" ? Infinity : Number(item[2]) })
        this.hasItems = true
      } else if (line !== ACCEPTED) {
        this.end = this.#toEnd(line, index === lines.length - 1 && this.#partialLine === "")
        return items
      }
    }
    if (this.#partialLine.length > MAX_LINE_LENGTH) this.end = malformed
    return items
  }

  #toEnd(line: string, isLast: boolean): DumpEnd {
    // Some memcached versions write END over the start of lines that they could not send in time. So more bytes after
    // END mean that keys were lost.
    if (line === "END\r") return isLast ? { _tag: "End" } : malformed
    if (!this.hasItems && BUSY.test(line)) return { _tag: "Busy" }
    if (!ERROR.test(line)) return malformed
    const text = line
      .trimEnd()
      .slice(0, 200)
      .replace(/[^ -~]/g, "?")
    if (this.hasItems) return connectionFault("ServerError", `The server broke off its list of keys: ${text}.`)
    return refusal(
      "Unsupported",
      `The server does not list its keys (${text}). A scan needs memcached 1.6.9 or later, without -X or -o no_lru_crawler.`
    )
  }
}
