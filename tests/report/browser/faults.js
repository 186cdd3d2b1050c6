// List what a reader would find wrong in the page's layout, in its text and in its drawings.
() => {
  // A script cannot look into an image, so each plot takes its image's place, at the same size.
  for (const image of [...document.images]) {
    const bytes = Uint8Array.from(atob(image.src.split(",")[1]), letter => letter.charCodeAt(0));
    const file = new DOMParser().parseFromString(new TextDecoder().decode(bytes), "image/svg+xml");
    const plot = document.importNode(file.documentElement, true);
    const { width, height } = image.getBoundingClientRect();
    plot.style = `display: block; width: ${width}px; height: ${height}px`;
    image.replaceWith(plot);
  }

  const faults = [], pieces = [], slack = 0.5;
  const boxesOf = (node, start, end) => {
    const range = new Range();
    range.setStart(node, start);
    range.setEnd(node, end);
    return [...range.getClientRects()].filter(box => box.width > 0);
  };
  const page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) faults.push("off the page: the page scrolls sideways");

  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const node = walker.currentNode, text = node.data.trim(), parent = node.parentElement;
    if (!text || !parent.checkVisibility()) continue;
    for (const found of node.data.matchAll(/[+−]?\d([\d,.:]*\d)?(%|\u00a0\w+)?/g)) {
      const lines = boxesOf(node, found.index, found.index + found[0].length);
      if (lines.some(box => box.top > lines[0].top + box.height / 2) && !parent.closest("svg")) {
        faults.push(`broken number: ${found[0]}`);
      }
    }
    const frame = (parent.closest("svg, td, th") ?? document.body).getBoundingClientRect();
    for (const box of boxesOf(node, 0, node.length)) {
      const across = box.left < frame.left - slack || box.right > frame.right + slack;
      const down = box.top < frame.top - 2 || box.bottom > frame.bottom + 2;
      if (across || down) faults.push(`out of its frame: ${text}`);
      // A line's box has room above and below its letters, which its neighbours may share.
      const spare = 0.12 * Math.min(box.height, box.width * 2);
      pieces.push({ text, left: box.left, right: box.right, top: box.top + spare, bottom: box.bottom - spare });
    }
  }

  pieces.sort((one, other) => one.top - other.top);
  pieces.forEach((one, place) => {
    for (let next = place + 1; next < pieces.length && pieces[next].top < one.bottom; next++) {
      const other = pieces[next];
      if (Math.min(one.right, other.right) - Math.max(one.left, other.left) > slack) {
        faults.push(`overlap: ${one.text} | ${other.text}`);
      }
    }
  });
  return faults;
}
