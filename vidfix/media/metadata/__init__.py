"""What describes the footage, beside frames and audio. Reading and writing both use this."""
