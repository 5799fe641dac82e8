// Tells the server that the treatment is on the screen. See docs/conduct/randomization.md.
(() => {
  const RETRY_MS = 3000;
  const { studyId, receipt, address } = document.currentScript.dataset;

  // If this page is left before the server has the receipt, the browser's next request brings it.
  document.cookie = `receipt-${studyId}=${receipt}; path=/; max-age=86400; samesite=lax`;

  async function send() {
    const query = new URLSearchParams({ receipt });
    const answer = await fetch(`${address}?${query}`, { keepalive: true }).catch(() => null);
    if (answer === null || answer.status >= 500) setTimeout(send, RETRY_MS);
  }

  send();
})();
