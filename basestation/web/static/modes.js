// What the pages call each way of coding.

/** @type {Record<string, string>} */
export const MODES = { video: "video", stills: "stills", cs: "compressed sensing", wz: "Wyner-Ziv" };

/**
 * In these modes a camera overhears nothing, and the base uses the other views instead.
 * @param {Camera} camera
 */
export const isLight = ({ mode }) => mode === "cs" || mode === "wz";

/**
 * The estimate against RTSP leaves out cameras in other modes.
 * @param {Camera[]} cameras
 */
export const isAllVideo = (cameras) => cameras.every(({ online, mode }) => !online || mode === "video");

/**
 * A camera keeps reporting its last quantiser in modes that have none.
 * @param {Camera} camera
 */
export const quantiserOf = ({ mode, qp }) => (mode === "video" || mode === "wz" ? qp : null);

/**
 * The base's blind estimate of a compressed-sensing camera's PSNR, or null.
 * @param {Camera} camera
 */
export const qualityOf = ({ health }) =>
  health.estimated_psnr_db == null ? null : `≈${health.estimated_psnr_db} dB`;

/** @param {Camera} camera */
export const showsPreview = ({ health }) => health.live_preview === true;

/** @param {Camera} camera */
export const codecOf = ({ codec }) => codec && { h264: "H.264", av1: "AV1" }[codec];

/**
 * Whether a camera sends its video at once, or null if it sends none.
 * @param {Camera} camera
 */
export const gearOf = ({ codec, holding }) => codec && (holding ? "Holding" : "Live");

/**
 * How long a camera may keep its video back while nobody watches.
 * @param {Camera} camera
 */
export const longestHoldMs = ({ mode, settings }) =>
  mode === "video" ? 1000 * Number(settings.hold ?? 0) : 0;
