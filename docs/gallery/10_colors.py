"""
Colour transfer
===============

The flower takes the colours of the pagoda. See :doc:`/docs/applications`. The photographs are
scikit-learn's, by danielbuechele and vultilion, under
`CC BY 2.0 <https://creativecommons.org/licenses/by/2.0/>`_.
"""

import matplotlib.pyplot as plt

import otmodel as om
from otmodel.applications.images import sample_photographs

pagoda, flower = sample_photographs()
result = om.color_transfer(flower, pagoda, colors=256)

figure, ax = plt.subplots(figsize=(10, 2.7), layout="constrained")
ax.imshow(result.comparison())
ax.set_axis_off()
plt.show()
