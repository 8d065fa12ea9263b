// What the pages call each way of coding.

export const MODES = { video: "video", stills: "stills", cs: "compressed sensing", wz: "Wyner-Ziv" };

/** In these modes a camera overhears nothing, and the base uses the other views instead. */
export const isLight = ({ mode }) => mode === "cs" || mode === "wz";

/** The base's blind estimate of a compressed-sensing camera's PSNR, or null. */
export const qualityOf = ({ health }) => (health.estimated_psnr_db == null ? null : `≈${health.estimated_psnr_db} dB`);

export const showsPreview = ({ health }) => /^Preview/.test(health.live_view);
