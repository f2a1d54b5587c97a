(() => {
  const figure = document.currentScript.parentElement;
  const group = figure.closest(".beside") ?? figure;
  const scene = JSON.parse(figure.dataset.scene);
  const canvas = figure.querySelector("canvas");
  const button = figure.querySelector("button");
  const slider = figure.querySelector("input");
  const clock = figure.querySelector("output");
  const pen = canvas.getContext("2d");
  const scale = canvas.height / scene.span;
  // A box is x, y, heading, length, width and type.
  const typeOfEachBox = scene.frames.flatMap((frame) => frame.boxes.map((box) => box[5]));
  const types = [...new Set(typeOfEachBox)].sort((a, b) => a - b);
  let timer = null;

  // Paths come as x, y, x, y, ... in centimetres.
  function trace(path) {
    pen.beginPath();
    for (let i = 0; i < path.length; i += 2) pen.lineTo(path[i] / 100, path[i + 1] / 100);
  }

  function stroke(colour, width, paths) {
    pen.strokeStyle = colour;
    pen.lineWidth = width / scale;
    for (const path of paths) {
      trace(path);
      pen.stroke();
    }
  }

  function drawLegend() {
    pen.resetTransform();
    pen.fillStyle = "#ffffffdd";
    pen.fillRect(0, 0, 110, 18 * types.length + 12);
    pen.font = "13px system-ui, sans-serif";
    types.forEach((type, row) => {
      pen.fillStyle = scene.types[type][1];
      pen.fillRect(10, 10 + 18 * row, 14, 10);
      pen.fillText(scene.types[type][0], 30, 20 + 18 * row);
    });
    pen.fillStyle = "#1c2430";
    pen.fillRect(10, canvas.height - 14, 10 * scale, 3);
    pen.fillText("10 m", 10, canvas.height - 20);
  }

  function draw() {
    const frame = scene.frames[slider.value];
    pen.resetTransform();
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.setTransform(scale, 0, 0, -scale, canvas.width / 2, canvas.height / 2);
    pen.lineJoin = pen.lineCap = "round";
    pen.fillStyle = "#f1f2f5";
    for (const outline of scene.areas) {
      trace(outline);
      pen.fill();
    }
    for (const [colour, path] of scene.lanes) stroke(colour, 1, [path]);
    for (const [x, y, heading, length, width, type] of frame.boxes) {
      pen.save();
      pen.translate(x, y);
      pen.rotate(heading);
      pen.fillStyle = scene.types[type][1];
      const [along, across] = [length, width].map((side) => Math.max(side, 4 / scale));
      pen.fillRect(-along / 2, -across / 2, along, across);
      pen.restore();
    }
    for (const line of frame.lines) stroke(...line);
    drawLegend();
    clock.textContent = `${frame.time.toFixed(1)} s`;
  }

  // The figures that stand beside this one follow it.
  function drawAll() {
    draw();
    const detail = { from: figure, time: scene.frames[slider.value].time };
    group.dispatchEvent(new CustomEvent("moment", { detail }));
  }

  function pause() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }

  function play() {
    const seconds = scene.frames.length > 1 ? scene.frames[1].time - scene.frames[0].time : 1;
    button.textContent = "Pause";
    timer = setInterval(() => {
      slider.value = (Number(slider.value) + 1) % scene.frames.length;
      drawAll();
    }, Math.min(1000 * seconds, 500));
  }

  slider.max = scene.frames.length - 1;
  slider.value = scene.shown;
  slider.addEventListener("input", () => {
    pause();
    drawAll();
  });
  group.addEventListener("moment", ({ detail }) => {
    if (detail.from === figure) return;
    pause();
    const next = scene.frames.findIndex((frame) => frame.time >= detail.time - 0.05);
    slider.value = next < 0 ? slider.max : next;
    draw();
  });
  button.addEventListener("click", () => (timer === null ? play() : pause()));
  draw();
})();
