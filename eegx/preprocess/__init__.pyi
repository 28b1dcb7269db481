from .filtering import split_bands as split_bands
