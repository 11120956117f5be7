"""What parameters declare: roles, transforms, start values and the scales of default priors."""
