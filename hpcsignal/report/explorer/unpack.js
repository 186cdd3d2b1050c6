// Undoing packing.py. The page joins all scripts of this folder into one.

async function unpackBytes(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  const inflated = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(inflated).arrayBuffer());
}

async function unpackText(text) {
  return new TextDecoder().decode(await unpackBytes(text));
}

async function unpackNumbers(text) {
  const bytes = await unpackBytes(text);
  const width = bytes[0];
  const numbers = new Int32Array((bytes.length - 1) / width);
  for (let plane = 0; plane < width; plane++) {
    const first = 1 + plane * numbers.length;
    for (let at = 0; at < numbers.length; at++) numbers[at] |= bytes[first + at] << (8 * plane);
  }
  return numbers;
}

// Return where each of several runs starts when laid end to end, and where the last ends.
function offsets(counts) {
  const first = new Int32Array(counts.length + 1);
  counts.forEach((count, at) => (first[at + 1] = first[at] + count));
  return first;
}
