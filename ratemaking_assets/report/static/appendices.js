// Opens an appendix when a link leads to it, and all of them for as long as printing takes.
(function () {
  "use strict";
  function unfold(hash) {
    const details = document.getElementById(hash.slice(1))?.querySelector("details");
    if (details) details.open = true;
  }
  unfold(location.hash);
  document.querySelectorAll("a[href^='#']").forEach((link) => link.addEventListener("click", () => unfold(link.hash)));

  let folded = [];
  addEventListener("beforeprint", () => {
    folded = [...document.querySelectorAll("details:not([open])")];
    folded.forEach((details) => (details.open = true));
  });
  addEventListener("afterprint", () => folded.forEach((details) => (details.open = false)));
})();
