"use strict";

const SLAB_MM = 2;
const section = document.getElementById("viewer");
const scene = JSON.parse(document.getElementById("scene").textContent);

class Viewer extends niivue.Niivue {
  // Meshes for the 3D view alone. As a surface, a lesion hides the streamlines behind it.
  solids = [];

  // With the brain's depth forgotten, the tracts show through it and still hide each other.
  drawImage3D(...parameters) {
    super.drawImage3D(...parameters);
    this.gl.clear(this.gl.DEPTH_BUFFER_BIT);
  }

  draw3D(...parameters) {
    const tracts = this.meshes;
    this.meshes = [...tracts, ...this.solids];
    const result = super.draw3D(...parameters);
    this.meshes = tracts;
    this.markSides();
    return result;
  }

  // NiiVue marks left and right on its slices, but not on its 3D view.
  markSides() {
    const [left, top, width, height] = this.screenSlices.at(-1).leftTopWidthHeight;
    const facing = Math.cos((this.scene.renderAzimuth * Math.PI) / 180);
    if (Math.abs(facing) > 0.3) {
      this.gl.viewport(0, 0, this.gl.canvas.width, this.gl.canvas.height);
      this.drawTextRight([left, top + height / 2], facing > 0 ? "L" : "R");
      this.drawTextLeft([left + width, top + height / 2], facing > 0 ? "R" : "L");
    }
  }
}

function buffer(base64) {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0)).buffer;
}

function image(base64, options) {
  return niivue.NVImage.loadFromBase64({ base64, name: "image.nii.gz", ...options });
}

function control(id) {
  return document.getElementById(id);
}

async function addLesion(viewer) {
  const overlay = await image(scene.lesion.image, { colormap: "red", cal_min: 0.5, cal_max: 1, opacity: 0.6 });
  viewer.addVolume(overlay);
  const points = new Float32Array(buffer(scene.lesion.points));
  const triangles = new Uint32Array(buffer(scene.lesion.triangles));
  const colours = new Uint8Array(buffer(scene.lesion.colours));
  const surface = new niivue.NVMesh(points, triangles, "lesion", colours, 1, true, viewer.gl);
  viewer.solids = [surface];
  control("lesion").addEventListener("change", ({ target }) => {
    viewer.solids = target.checked ? [surface] : [];
    viewer.setOpacity(viewer.getVolumeIndexByID(overlay.id), target.checked ? 0.6 : 0);
  });
}

async function addUsualPlaces(viewer) {
  const overlay = await image(scene.usual.image, { colormap: "violet", cal_min: 0.5, cal_max: 1, opacity: 0.5 });
  viewer.addVolume(overlay);
  control("usual").addEventListener("change", ({ target }) => {
    viewer.setOpacity(viewer.getVolumeIndexByID(overlay.id), target.checked ? 0.5 : 0);
  });
}

// Each tract with its bundle's number, and the ending of its controls' ids.
function tracts() {
  return scene.bundles.flatMap((bundle, number) =>
    bundle.tracts.map((tract, side) => ({ ...tract, number, id: `${number}-${side}` })),
  );
}

async function addBundles(viewer) {
  const layers = [];
  for (const tract of tracts()) {
    for (const layer of tract.layers) {
      const mesh = await niivue.NVMesh.readMesh(buffer(layer.tck), "bundle.tck", viewer.gl);
      const shared = { other: "other", "-stopped": "stopped" }[layer.part];
      const ids = [`tract-${tract.id}`, typeof shared === "string" ? shared : `part-${tract.number}-${layer.part}`];
      layers.push({ ...layer, mesh, tract, switches: ids.map(control).filter(Boolean) });
    }
  }
  const colour = () => {
    for (const layer of layers) {
      const rgb = control("by-part").checked ? layer.own_colour : layer.colour;
      Object.assign(layer.mesh, { rgba255: new Uint8Array([...rgb, 255]), fiberColor: "Fixed", fiberDither: 0.15 });
      layer.mesh.updateFibers(viewer.gl);
    }
  };
  const choose = () => {
    // A tract's streamlines would hide its own map.
    const shown = (layer) => layer.switches.every((box) => box.checked) && layer.tract.id !== control("probability").value;
    viewer.meshes = layers.filter(shown).map((layer) => layer.mesh);
  };
  colour();
  choose();
  control("by-part").addEventListener("change", colour);
  section.querySelector(".controls").addEventListener("change", () => {
    choose();
    viewer.drawScene();
  });
}

function connectGroups() {
  for (const group of section.querySelectorAll(".function")) {
    const all = group.querySelector(".group");
    const boxes = [...group.querySelectorAll(".side:enabled")];
    group.addEventListener("change", ({ target }) => {
      if (target === all) boxes.forEach((box) => (box.checked = all.checked));
      all.checked = boxes.some((box) => box.checked);
      all.indeterminate = all.checked && !boxes.every((box) => box.checked);
    });
  }
}

function connectJumps(viewer) {
  for (const { id, gap } of tracts().filter((tract) => tract.gap)) {
    control(`jump-${id}`).addEventListener("click", () => {
      moveTo(viewer, gap.point);
      if (control(`tract-${id}`).checked) viewer.drawScene();
      else control(`tract-${id}`).click();
    });
  }
}

function connectProbability(viewer) {
  let shown = null;
  control("probability").addEventListener("change", async ({ target }) => {
    const tract = tracts().find(({ id }) => id === target.value);
    // A share of 1 is stored as 250.
    const map = tract && (await image(tract.probability, { colormap: "viridis", cal_min: 2.5, cal_max: 62.5, opacity: 0.85 }));
    if (target.value !== (tract?.id ?? "")) return; // another was chosen meanwhile
    if (shown) viewer.removeVolume(shown);
    if ((shown = map)) viewer.addVolume(map);
    control("scale").hidden = !map;
    section.dataset.map = target.value;
  });
}

// From behind, or in the radiological convention from the front: the 3D view then matches the slices.
function setSides(viewer, radiological) {
  viewer.opts.isRadiologicalConvention = radiological;
  viewer.setRenderAzimuthElevation(radiological ? 180 : 0, 10);
}

function connectViews(viewer) {
  const views = {
    All: viewer.sliceTypeMultiplanar,
    Coronal: viewer.sliceTypeCoronal,
    Axial: viewer.sliceTypeAxial,
    Sagittal: viewer.sliceTypeSagittal,
    "3D": viewer.sliceTypeRender,
  };
  for (const button of section.querySelectorAll("[name=view]")) {
    button.addEventListener("change", () => viewer.setSliceType(views[button.value]));
  }
  for (const button of section.querySelectorAll("[name=sides]")) {
    button.addEventListener("change", () => setSides(viewer, button.value === "radiological"));
  }
}

function showPosition(mm) {
  const [x, y, z] = Array.from(mm, (value) => value.toFixed(0));
  control("position").value = `Cursor at x ${x}, y ${y}, z ${z} mm (RAS).`;
}

function moveTo(viewer, mm) {
  viewer.scene.crosshairPos = viewer.mm2frac(mm);
  showPosition(mm);
}

async function start() {
  const viewer = new Viewer({
    isSliceMM: true,
    isOrientCube: true,
    showAllOrientationMarkers: true,
    meshThicknessOn2D: SLAB_MM,
    multiplanarShowRender: niivue.SHOW_RENDER.ALWAYS,
    multiplanarLayout: niivue.MULTIPLANAR_TYPE.GRID,
    crosshairColor: [1, 1, 1, 0.4],
    crosshairWidth: 0.4,
    fontColor: [1, 1, 1, 1],
    multiplanarPadPixels: 16,
    dragAndDropEnabled: false,
    logLevel: "error",
    // Every step of loading redraws, and without a graphics card only a slice is quick to draw.
    sliceType: niivue.SLICE_TYPE.CORONAL,
  });
  await viewer.attachToCanvas(section.querySelector("canvas"), false);
  viewer.addVolume(await image(scene.backdrop, { colormap: "gray", cal_min: 0, cal_max: 300 }));
  if (scene.lesion) await addLesion(viewer);
  if (scene.usual) await addUsualPlaces(viewer);
  await addBundles(viewer);
  connectGroups();
  connectJumps(viewer);
  connectProbability(viewer);
  connectViews(viewer);
  viewer.onLocationChange = (location) => showPosition(location.mm);
  moveTo(viewer, scene.focus);
  setSides(viewer, scene.radiological);
  viewer.setSliceType(viewer.sliceTypeMultiplanar);
}

// Starting only once it is scrolled to keeps the answer above it quick to open and to print.
new IntersectionObserver((entries, observer) => {
  if (!entries.some((entry) => entry.isIntersecting)) return;
  observer.disconnect();
  start().then(
    () => (section.dataset.state = "ready"),
    (error) => {
      section.dataset.state = "failed";
      console.error(error);
    },
  );
}).observe(section);
