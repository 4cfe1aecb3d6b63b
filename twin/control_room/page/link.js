// The WebSocket to the server. It reconnects until the run has ended.

const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 4000;
const SILENCE_MS = 10000; // after which the link counts as lost, though the socket has not closed
const FIRST_SILENCE_MS = 60000; // the same for the first update, which brings the whole history
const LINK_DOWN = "the link to the server is down";

const token = () => new URLSearchParams(location.hash.slice(1)).get("token");

export class Link {
  #socket = null;
  #history = null; // the rows that belong to the next update
  #answers = new Map();
  #lastId = 0;
  #retryMs = FIRST_RETRY_MS;
  #silence = null;
  #hasEnded = false;

  /** `listener` has the functions `sheet`, `rights`, `update` and `lost`. */
  constructor(listener) {
    this.listener = listener;
    addEventListener("hashchange", () => this.#greet());
    this.#connect();
  }

  /** Ask for an action. It resolves to the reason for a refusal, or to "". */
  act(action) {
    const id = ++this.#lastId;
    if (!this.#send({ type: "action", id, token: token(), ...action })) return Promise.resolve(LINK_DOWN);
    return new Promise((resolve) => this.#answers.set(id, resolve));
  }

  #connect() {
    const socket = new WebSocket(`ws://${location.host}/live`);
    socket.binaryType = "arraybuffer";
    socket.onopen = () => this.#greet();
    socket.onmessage = (event) => this.#receive(event.data);
    socket.onclose = (event) => this.#lose(event.reason);
    this.#socket = socket;
    this.#expectNews(FIRST_SILENCE_MS);
  }

  #greet() {
    this.#send({ type: "hello", token: token() });
  }

  #send(message) {
    if (this.#socket?.readyState !== WebSocket.OPEN) return false;
    this.#socket.send(JSON.stringify(message));
    return true;
  }

  #expectNews(patience) {
    clearTimeout(this.#silence);
    this.#silence = setTimeout(() => this.#lose("The server has gone silent."), patience);
  }

  #receive(data) {
    if (data instanceof ArrayBuffer) {
      this.#history = data;
      return;
    }
    const message = JSON.parse(data);
    switch (message.type) {
      case "sheet":
        return this.listener.sheet(message);
      case "rights":
        return this.listener.rights(message.barred);
      case "answer":
        this.#answers.get(message.id)(message.refusal);
        return this.#answers.delete(message.id);
      case "now":
        return this.#update(message);
    }
  }

  #update(now) {
    const history = this.#history;
    this.#history = null;
    this.#retryMs = FIRST_RETRY_MS;
    this.#hasEnded = now.ended;
    this.listener.update(now, history);
    this.#expectNews(SILENCE_MS);
    if (now.ended) this.#socket.close();
    else this.#send({ type: "next" });
  }

  #lose(reason) {
    clearTimeout(this.#silence);
    this.#socket.onclose = null;
    this.#socket.onmessage = null;
    this.#socket.close();
    this.#socket = null;
    this.#history = null;
    this.#answers.forEach((resolve) => resolve(`${LINK_DOWN}, so the action may not have been taken`));
    this.#answers.clear();
    if (this.#hasEnded) return;
    this.listener.lost(reason);
    setTimeout(() => this.#connect(), this.#retryMs);
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
  }
}
