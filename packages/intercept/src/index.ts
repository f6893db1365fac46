export { versionOf } from './addresses.js';
export { Arm, armCounters, type ArmLink, type ArmPlace, hasReturnRules } from './arm.js';
export { managementClass, type ShapedClass, type ShapedLink } from './htb.js';
export { dscpOf, endsOf, ethernetHeaderOf, flowNameOf, isEnvelope } from './datagram-packets.js';
export { packetOf, type Parcel, readParcel } from './datagram-packets.js';
export { DatagramPath } from './datagram-path.js';
export { DATAGRAM_FLOW_SECONDS, type DatagramFilter } from './datagram-rules.js';
export type { PathState } from './diversion.js';
export type { SynFilter } from './hold-rules.js';
export { Interception } from './interception.js';
export type { JumboState } from './jumbo-frames.js';
export { LinkRoutes } from './link-routes.js';
export { type Cabling, inspect, type Ports } from './links.js';
export { gatewaySide, Lookout } from './lookout.js';
export type { LookoutPlan } from './lookout-rules.js';
export {
  DATAGRAM_ODDS,
  HEARTBEAT_MS,
  KEEPALIVE_SECONDS,
  linkMark,
  MARK,
  shaperClass,
  SHED_MS,
  TRACKED_MS,
} from './marks.js';
export type { Memo } from './memo.js';
export type { LoggedPacket } from './packet-log.js';
export { type HeldFrame, keepFrame, PacketPath, type PathDevice } from './packet-path.js';
export { destinationOf, type Ends, readIcmpError, readTcp, TCP_FLAG, type TcpSegment } from './packets.js';
export { IP_VERSIONS, type IpVersion, readUdp, type UdpDatagram, withSequence } from './packets.js';
export { portCounters } from './port-counters.js';
export { describeLacks, type Lack, lackingKernelFeatures, lackingPrivilegeOrTools } from './prerequisites.js';
export type { Placement } from './prerequisites.js';
export { routesOf } from './routing.js';
export type { HoldPlan } from './ruleset.js';
export { diagnose, type Diagnosis, type FailedPath } from './self-check/diagnosis.js';
export type { InjectedPorts } from './self-check/injector.js';
export { FALLBACK_LAN_HOST } from './self-check/lan-host.js';
export type { ProbeKind, Probes, ProbeTarget } from './self-check/probes.js';
export { Trace } from './self-check/trace.js';
export { Shaper, type ShapingPlan } from './shaper.js';
export type { Guess } from './shaping-rules.js';
export { droppingChains, sysctl, wayOut } from './survey.js';
export { BridgeError } from './tools.js';
