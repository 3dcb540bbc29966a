import * as Digest from "effect/crypto/Digest"
import * as Hex from "effect/encoding/Hex"

const DIGEST_AT_END = /#hash:(\w+)$/

/** Hashes keys for `hashKeys`, and finds the application's key behind a stored one. */
export class KeyNames {
  readonly #prefix: string
  readonly #keysByDigest = new Map<string, string>()

  constructor(prefix: string) {
    this.#prefix = prefix
  }

  /** Hashed keys never leave the process, so MD5 is enough. It is Effect's only synchronous hash. */
  readonly digest = (keyAsJson: string): string => {
    const digest = Hex.encode(Digest.md5.implementation!(new TextEncoder().encode(keyAsJson)))
    this.#keysByDigest.set(digest, JSON.parse(keyAsJson) as string)
    return digest
  }

  /** The stored key, and the application's key with and without the prefix. */
  of(storedKey: string): ReadonlyArray<string> {
    const key = this.#keysByDigest.get(DIGEST_AT_END.exec(storedKey)?.[1] ?? "") ?? storedKey.slice(this.#prefix.length)
    return [storedKey, this.#prefix + key, key]
  }
}
