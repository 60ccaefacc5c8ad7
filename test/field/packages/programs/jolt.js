// C++ with aligned allocations, and a getter that reads dlmalloc's state.
import initJolt from 'jolt-physics';
import { fault } from './common.js';

const Jolt = await initJolt();

const settings = new Jolt.JoltSettings();
const pairs = new Jolt.ObjectLayerPairFilterTable(1);
pairs.EnableCollision(0, 0);
const layers = new Jolt.BroadPhaseLayerInterfaceTable(1, 1);
layers.MapObjectToBroadPhaseLayer(0, new Jolt.BroadPhaseLayer(0));
settings.mObjectLayerPairFilter = pairs;
settings.mBroadPhaseLayerInterface = layers;
settings.mObjectVsBroadPhaseLayerFilter = new Jolt.ObjectVsBroadPhaseLayerFilterTable(layers, 1, pairs, 1);
const world = new Jolt.JoltInterface(settings);
Jolt.destroy(settings);
const bodies = world.GetPhysicsSystem().GetBodyInterface();

function add(shape, height, motion) {
  const position = new Jolt.RVec3(0, height, 0);
  const creation = new Jolt.BodyCreationSettings(shape, position, Jolt.Quat.prototype.sIdentity(), motion, 0);
  const body = bodies.CreateBody(creation);
  bodies.AddBody(body.GetID(), Jolt.EActivation_Activate);
  Jolt.destroy(creation);
  Jolt.destroy(position);
  return body;
}

const extent = new Jolt.Vec3(10, 1, 10);
add(new Jolt.BoxShape(extent), -1, Jolt.EMotionType_Static);
const balls = [1, 3, 5].map((height) => add(new Jolt.SphereShape(0.5), height, Jolt.EMotionType_Dynamic));
for (let i = 0; i < 180; i++) world.Step(1 / 60, 1);
const heights = balls.map((ball) => ball.GetPosition().GetY());
console.log(`stacked at ${heights.map((y) => y.toFixed(1)).join(' ')}`, heights);
Jolt.destroy(world);

Jolt.destroy(extent);
if (fault === 'double-free') Jolt.destroy(extent); // @double-free
if (fault === 'use-after-free') extent.GetX(); // @use-after-free
