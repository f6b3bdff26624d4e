"""[origin]: where on Earth the site's x = y = z = 0 lies."""

from math import atan2, degrees, hypot

from pydantic import Field

from sweepwatch.monitor.settings.base import Section


class Origin(Section):
    latitude_deg: float = Field(ge=-90, le=90, description="Degrees north, on WGS 84.")
    longitude_deg: float = Field(ge=-180, le=180, description="Degrees east, on WGS 84.")
    elevation_m: float = Field(0, description="The height of z = 0 above sea level.")

    def longitude_latitude_deg(self, x_m: float, y_m: float) -> tuple[float, float]:
        """x and y are distances true east and north: an azimuthal equidistant projection."""
        from pyproj import Geod

        longitude, latitude, _ = Geod(ellps="WGS84").fwd(
            self.longitude_deg, self.latitude_deg, degrees(atan2(x_m, y_m)), hypot(x_m, y_m)
        )
        return float(longitude), float(latitude)
